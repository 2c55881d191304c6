//go:build !purego

// AES-GCM with AVX2: each register holds two blocks. The AVX-512 kernel has a
// loop of its own for whole strides, and uses the routines here for the rest.

#include "go_asm.h"
#include "textflag.h"
#include "rounds_amd64.h"
#include "gcm_amd64.h"

// reverseBytes is the shuffle that reverses each of four lanes.
#define REVERSE_LANE(lane) \
	DATA ·reverseBytes+(16*lane)(SB)/8, $0x08090a0b0c0d0e0f; \
	DATA ·reverseBytes+(16*lane+8)(SB)/8, $0x0001020304050607

REVERSE_LANE(0); REVERSE_LANE(1); REVERSE_LANE(2); REVERSE_LANE(3)
GLOBL ·reverseBytes(SB), RODATA|NOPTR, $64

// laneNumbers has 0, 1, 2, 3 and 4 in five lanes.
DATA ·laneNumbers+16(SB)/4, $1
DATA ·laneNumbers+32(SB)/4, $2
DATA ·laneNumbers+48(SB)/4, $3
DATA ·laneNumbers+64(SB)/4, $4
GLOBL ·laneNumbers(SB), RODATA|NOPTR, $80

// modulusMiddle is x^63 + x^62 + x^57.
DATA ·modulusMiddle(SB)/8, $0xc200000000000000
GLOBL ·modulusMiddle(SB), RODATA|NOPTR, $16

#define KEY_OR_POWER Y8
#define COUNTERS Y9
#define LOW Y10
#define MID Y11
#define HIGH Y12
#define A Y13
#define B Y14
#define T Y15

#define MOVE VMOVDQU
#define XOR VPXOR
#define BROADCAST VBROADCASTI128
#define SPREAD VINSERTI128 $1, X9, Y9, Y9
#define LANE_COUNT ·laneNumbers+32(SB)

// ADD_LANES leaves the sum of HIGH's lanes in the lowest, and zeros above it.
#define ADD_LANES \
	VEXTRACTI128 $1, Y12, X15; \
	VPXOR        X15, X12, X12

#define VECTORS(STEP) \
	STEP(0, Y0); STEP(32, Y1); STEP(64, Y2); STEP(96, Y3); \
	STEP(128, Y4); STEP(160, Y5); STEP(192, Y6); STEP(224, Y7)

// func cryptAndHashVAES(m *message, dst, src, ciphertext []byte)
//
// The hashing is spread between the rounds of AES, so that the CPU always has
// work for the units that do each.
TEXT ·cryptAndHashVAES(SB), NOSPLIT, $0-80
	MOVQ m+0(FP), R11
	MOVQ dst_base+8(FP), DI
	MOVQ src_base+32(FP), SI
	MOVQ src_len+40(FP), CX
	MOVQ ciphertext_base+56(FP), R8
	XORQ BX, BX
	FIRST_COUNTERS(message_counter(R11))
	VMOVDQU message_sum(R11), X12

next:
	FIRST_ROUND
	ROUND(1); LOAD_PAIR(0); BEGIN_SUM; MULTIPLY_PAIR(0)
	ROUND(2); LOAD_PAIR(32); MULTIPLY_PAIR(32)
	ROUND(3); LOAD_PAIR(64); MULTIPLY_PAIR(64)
	ROUND(4); LOAD_PAIR(96); MULTIPLY_PAIR(96)
	ROUND(5); ROUND(6); END_KARATSUBA; REDUCE
	ROUND(7); ROUND(8); ADD_LANES
	ROUND(9)
	EXTRA_ROUNDS(ROUND, vectorGCM_rounds(AX), last)
	LAST_ROUND
	ADDQ $const_stride, BX
	CMPQ BX, CX
	JB   next

	VMOVDQU X12, message_sum(R11)
	VZEROUPPER
	RET

#undef VECTORS
#define VECTORS(STEP) STEP(0, Y0)

// The last vector of a message may have only 1 to 31 bytes. It is moved in pieces
// of 16, 8, 4, 2 and 1, as the bits of the length in CX say, so that no byte
// beyond it is touched. LOAD_RAGGED reads those that end at R12 into A, with
// zeros behind them, last piece first.
#define LOAD_PIECE(size, INSERT, skip) \
	TESTQ   $size, CX; \
	JZ      skip; \
	SUBQ    $size, R12; \
	VPSLLDQ $size, X13, X13; \
	INSERT  $0, (R12), X13, X13; \
skip:

#define LOAD_RAGGED \
	VPXOR       X13, X13, X13; \
	LOAD_PIECE(1, VPINSRB, loaded1); \
	LOAD_PIECE(2, VPINSRW, loaded2); \
	LOAD_PIECE(4, VPINSRD, loaded4); \
	LOAD_PIECE(8, VPINSRQ, loaded8); \
	TESTQ       $16, CX; \
	JZ          loaded; \
	VMOVDQU     -16(R12), X15; \
	VINSERTI128 $1, X13, Y15, Y13; \
loaded:

// STORE_RAGGED writes them from A to R12, first piece first.
#define STORE_PIECE(size, EXTRACT, skip) \
	TESTQ   $size, CX; \
	JZ      skip; \
	EXTRACT $0, X13, (R12); \
	VPSRLDQ $size, X13, X13; \
	ADDQ    $size, R12; \
skip:

#define STORE_RAGGED \
	TESTQ        $16, CX; \
	JZ           stored16; \
	VMOVDQU      X13, (R12); \
	VEXTRACTI128 $1, Y13, X13; \
	ADDQ         $16, R12; \
stored16: \
	STORE_PIECE(8, VPEXTRQ, stored8); \
	STORE_PIECE(4, VPEXTRD, stored4); \
	STORE_PIECE(2, VPEXTRW, stored2); \
	STORE_PIECE(1, VPEXTRB, stored1)

// func xorKeystream(m *message, dst, src []byte)
TEXT ·xorKeystream(SB), NOSPLIT, $0-56
	MOVQ m+0(FP), R11
	MOVQ dst_base+8(FP), DI
	MOVQ src_base+32(FP), SI
	MOVQ src_len+40(FP), CX
	XORQ BX, BX
	FIRST_COUNTERS(message_counter(R11))

next:
	CMPQ BX, CX
	JE   done
	FIRST_ROUND
	MIDDLE_ROUNDS(ROUND, vectorGCM_rounds(AX), last)
	LEAQ 32(BX), R12
	CMPQ R12, CX
	JA   ragged
	LAST_ROUND
	MOVQ R12, BX
	JMP  next

ragged:
	LEAQ        (SI)(CX*1), R12
	LOAD_RAGGED
	BROADCAST   (DX), KEY_OR_POWER
	VAESENCLAST KEY_OR_POWER, Y0, Y0
	XOR         Y0, A, A
	LEAQ        (DI)(BX*1), R12
	STORE_RAGGED

done:
	VZEROUPPER
	RET

// MULTIPLY adds the product of A and KEY_OR_POWER, with all four products of halves.
#define MULTIPLY \
	ADD_PRODUCT(0x00, A, LOW); \
	ADD_PRODUCT(0x01, A, MID); \
	ADD_PRODUCT(0x10, A, MID); \
	ADD_PRODUCT(0x11, A, HIGH)

// FIND_POWERS points R8 at the power for the first block of CX bytes, if that
// many more blocks are to follow them, and clears the sum of the products.
#define FIND_POWERS(more) \
	LEAQ (16*more+15)(CX), R9; \
	ANDQ $-16, R9; \
	LEAQ POWERS(const_stride), R8; \
	SUBQ R9, R8; \
	XOR  LOW, LOW, LOW; \
	XOR  MID, MID, MID; \
	XOR  HIGH, HIGH, HIGH

// HASH_BYTES adds B to the first of the CX bytes at SI, multiplies them by the
// powers at R8, and leaves the reduced sum in X12. An odd last block has zeros
// in the lane above it, so it does not matter what follows the last power.
#define HASH_BYTES \
next: \
	CMPQ    CX, $32; \
	JB      ragged; \
	MOVE    (SI), A; \
	ADDQ    $32, SI; \
	SUBQ    $32, CX; \
multiply: \
	VPSHUFB ·reverseBytes(SB), A, A; \
	XOR     B, A, A; \
	XOR     B, B, B; \
	MOVE    (R8), KEY_OR_POWER; \
	ADDQ    $32, R8; \
	MULTIPLY; \
	JMP     next; \
ragged: \
	TESTQ   CX, CX; \
	JZ      reduce; \
	LEAQ    (SI)(CX*1), R12; \
	LOAD_RAGGED; \
	XORQ    CX, CX; \
	JMP     multiply; \
reduce: \
	REDUCE; \
	ADD_LANES

// func hashStride(m *message, data []byte)
TEXT ·hashStride(SB), NOSPLIT, $0-32
	MOVQ    m+0(FP), R11
	MOVQ    data_base+8(FP), SI
	MOVQ    data_len+16(FP), CX
	MOVQ    message_key(R11), AX
	FIND_POWERS(0)
	VMOVDQU message_sum(R11), X14
	HASH_BYTES
	VMOVDQU X12, message_sum(R11)
	VZEROUPPER
	RET

// func makeTag(m *message, tag *block, rest []byte, additional, size int)
TEXT ·makeTag(SB), NOSPLIT, $0-56
	MOVQ m+0(FP), R11
	MOVQ tag+8(FP), DI
	MOVQ rest_base+16(FP), SI
	MOVQ rest_len+24(FP), CX

	// The encryption of counter 1 hides the hash.
	FIRST_COUNTERS($1)
	FIRST_ROUND
	MIDDLE_ROUNDS(ROUND, vectorGCM_rounds(AX), last)
	VAESENCLAST (DX), X0, X0

	// The hash so far and the lengths, in bits, share a vector. The first takes
	// the highest power, and the second takes H.
	FIND_POWERS(1)
	VMOVQ       size+48(FP), X15
	VPINSRQ     $1, additional+40(FP), X15, X15
	VPSLLQ      $3, X15, X15
	VMOVDQU     message_sum(R11), X13
	VINSERTI128 $1, X15, A, A
	VMOVDQU     (R8), X8
	VINSERTI128 $1, POWERS(const_stride-16), KEY_OR_POWER, KEY_OR_POWER
	MULTIPLY
	XOR         B, B, B
	HASH_BYTES

	VPSHUFB ·reverseBytes(SB), X12, X12
	VPXOR   X0, X12, X12
	VMOVDQU X12, (DI)
	VZEROUPPER
	RET

// func overlap(a, b []byte) bool
//
// They do if the later start lies before the earlier end.
TEXT ·overlap(SB), NOSPLIT, $0-49
	MOVQ    a_base+0(FP), AX
	MOVQ    a_len+8(FP), BX
	MOVQ    b_base+24(FP), CX
	MOVQ    b_len+32(FP), DX
	ADDQ    AX, BX
	ADDQ    CX, DX
	CMPQ    AX, CX
	CMOVQCS CX, AX
	CMPQ    DX, BX
	CMOVQCS DX, BX
	CMPQ    AX, BX
	SETCS   ret+48(FP)
	RET

//go:build !purego

// AES-GCM with AVX-512: each register holds four blocks. The steps are those of
// the AVX2 kernel, and a stride takes half as many of them.

#include "go_asm.h"
#include "textflag.h"
#include "rounds_amd64.h"
#include "gcm_amd64.h"

#define KEY_OR_POWER Z8
#define COUNTERS Z9
#define LOW Z10
#define MID Z11
#define HIGH Z12
#define A Z13
#define B Z14
#define T Z15

#define MOVE VMOVDQU64
#define XOR VPXORQ
#define BROADCAST VBROADCASTI32X4
#define SPREAD VSHUFI64X2 $0, Z9, Z9, Z9
#define LANE_COUNT ·laneNumbers+64(SB)

// ADD_LANES leaves the sum of HIGH's lanes in the lowest, and zeros above it.
#define ADD_LANES \
	VEXTRACTI64X4 $1, Z12, Y15; \
	VPXOR         Y15, Y12, Y12; \
	VEXTRACTI128  $1, Y12, X15; \
	VPXOR         X15, X12, X12

#define VECTORS(STEP) STEP(0, Z0); STEP(64, Z1); STEP(128, Z2); STEP(192, Z3)

// func cryptAndHashVAES512(m *message, dst, src, ciphertext []byte)
TEXT ·cryptAndHashVAES512(SB), NOSPLIT, $0-80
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
	ROUND(2); ROUND(3); LOAD_PAIR(64); MULTIPLY_PAIR(64)
	ROUND(4); ROUND(5); ROUND(6); END_KARATSUBA; REDUCE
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

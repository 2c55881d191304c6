//go:build !purego

// The VAES kernels: each 256-bit register holds a pair of blocks.

#include "go_asm.h"
#include "textflag.h"
#include "rounds_amd64.h"

// func extendedFeatures() uint32
TEXT ·extendedFeatures(SB), NOSPLIT, $0-4
	MOVL $7, AX
	XORL CX, CX
	CPUID
	MOVL CX, ret+0(FP)
	RET

// PAIRS applies a step to sixteen blocks: the index of each pair, and its register.
#define LATER_PAIRS(STEP) STEP(1, Y1); STEP(2, Y2); STEP(3, Y3); STEP(4, Y4); STEP(5, Y5); STEP(6, Y6); STEP(7, Y7)
#define PAIRS(STEP) STEP(0, Y0); LATER_PAIRS(STEP)

// Y8 is the round key, X9 the ciphertext block before, Y10 and Y11 the first and last keys.
#define DECRYPT_FIRST(i, y) VPXOR (32*i)(SI), Y10, y
#define DECRYPT_STEP(i, y) VAESDEC Y8, y, y
#define DECRYPT_ROUND(round) VBROADCASTI128 KEY(round), Y8; PAIRS(DECRYPT_STEP)
#define DECRYPT_LAST(i, y) VPXOR (32*i-16)(SI), Y11, Y8; VAESDECLAST Y8, y, y
#define DECRYPT_STORE(i, y) VMOVDQU y, (32*i)(SI)

// func decryptVAES(c *chain, blocks []byte)
TEXT ·decryptVAES(SB), NOSPLIT, $0-32
	MOVQ c+0(FP), AX
	MOVQ blocks_base+8(FP), SI
	MOVQ blocks_len+16(FP), CX
	FIND_LAST_KEY
	VMOVDQU        chain_iv(AX), X9
	VBROADCASTI128 KEY(0), Y10
	VBROADCASTI128 (DX), Y11

next:
	PAIRS(DECRYPT_FIRST)
	MIDDLE_ROUNDS(DECRYPT_ROUND, chain_rounds(AX), last)

	// Every ciphertext block is read again before any is overwritten.
	VINSERTI128 $1, (SI), Y9, Y9
	VPXOR       Y9, Y11, Y8
	VAESDECLAST Y8, Y0, Y0
	LATER_PAIRS(DECRYPT_LAST)
	VMOVDQU     240(SI), X9
	PAIRS(DECRYPT_STORE)
	ADDQ        $256, SI
	SUBQ        $256, CX
	JNZ         next

	VMOVDQU X9, chain_iv(AX)
	VZEROUPPER
	RET

// LANES applies a step to four pairs of lanes, highest first (see lanes): the
// round, the lower lane's index, the pair's state and its lower half, and the
// data of each lane. BX is the offset in the data.
#define LANES(STEP, round) \
	STEP(round, 6, Y3, X3, R12, R13); \
	STEP(round, 4, Y2, X2, R10, R11); \
	STEP(round, 2, Y1, X1, R8, R9); \
	STEP(round, 0, Y0, X0, SI, DI)

#define LANE_BEGIN(round, i, y, x, low, high) \
	MOVQ    LANE_DATA(i), low; \
	MOVQ    LANE_DATA((i+1)), high; \
	VMOVDQU LANE_IV(i), y

#define LANE_FIRST(round, i, y, x, low, high) \
	VMOVDQU     (low)(BX*1), X8; \
	VINSERTI128 $1, (high)(BX*1), Y8, Y8; \
	VPXOR       LANE_KEY(0, i), Y8, Y8; \
	VPXOR       Y8, y, y

#define LANE_STEP(round, i, y, x, low, high) VAESENC LANE_KEY(round, i), y, y
#define LANE_ROUND(round) LANES(LANE_STEP, round)

#define LANE_LAST(round, i, y, x, low, high) \
	VAESENCLAST  (16*i)(DX), y, y; \
	VEXTRACTI128 $1, y, (high)(BX*1); \
	VMOVDQU      x, (low)(BX*1)

#define LANE_END(round, i, y, x, low, high) VMOVDQU y, LANE_IV(i)

// func encrypt8LanesVAES(l *lanes, n int)
TEXT ·encrypt8LanesVAES(SB), NOSPLIT, $0-16
	MOVQ l+0(FP), AX
	MOVQ n+8(FP), CX
	FIND_LAST_LANE_KEYS
	LANES(LANE_BEGIN, 0)
	XORQ BX, BX

next:
	LANES(LANE_FIRST, 0)
	MIDDLE_ROUNDS(LANE_ROUND, lanes_rounds(AX), last)
	LANES(LANE_LAST, 0)
	ADDQ $16, BX
	CMPQ BX, CX
	JB   next

	LANES(LANE_END, 0)
	VZEROUPPER
	RET

// The steps of AES-GCM, for vectors of any width. A vector has one block in each
// of its 128-bit lanes. The file that includes this one names the registers
//
//	KEY_OR_POWER   a round key, or powers of the hash key
//	COUNTERS       the next counter blocks, with their bytes reversed
//	LOW, MID, HIGH the sum of the products so far, as three overlapping parts
//	               that start at bits 0, 64 and 128
//	A, B, T        scratch
//
// and the instructions MOVE, XOR and BROADCAST that have their width. R11 is the
// message, AX its vectorGCM, and DX the last round key. BX is the offset in SI,
// the input, in DI, the output, and in R8, the ciphertext to hash.
//
// Keys and data stay in vector registers, where they can reach neither a branch
// nor an address. A test reads the assembler's listing to check that.

#define ROUND_KEY(round) (vectorGCM_keys+16*round)(AX)
#define POWERS(offset) (vectorGCM_hashKey+hashKey_powers+offset)(AX)
#define FOLDED(offset) (vectorGCM_hashKey+hashKey_folded+offset)(AX)

// FIRST_COUNTERS sets AX and DX, and fills COUNTERS with the message's nonce and
// the numbers from counter on. With the bytes reversed, VPADDD is GCM's inc32.
// SPREAD copies X9, the lowest lane of COUNTERS, to the others.
#define FIRST_COUNTERS(counter) \
	MOVQ    message_key(R11), AX; \
	MOVQ    vectorGCM_rounds(AX), DX; \
	SHLQ    $4, DX; \
	LEAQ    vectorGCM_keys(AX)(DX*1), DX; \
	MOVL    counter, R10; \
	VMOVD   message_nonce(R11), X9; \
	VPINSRD $1, (message_nonce+4)(R11), X9, X9; \
	VPINSRD $2, (message_nonce+8)(R11), X9, X9; \
	VPSHUFB ·reverseBytes(SB), X9, X9; \
	VPINSRD $0, R10, X9, X9; \
	SPREAD; \
	VPADDD  ·laneNumbers(SB), COUNTERS, COUNTERS

// These steps take one vector of counters, v, through AES, and XOR it with the
// input at an offset. Each expects its round key in KEY_OR_POWER, and
// NEXT_COUNTERS expects LANE_COUNT, the number of lanes, in each lane of T.
#define NEXT_COUNTERS(offset, v) \
	VPSHUFB ·reverseBytes(SB), COUNTERS, v; \
	VPADDD  T, COUNTERS, COUNTERS; \
	XOR     KEY_OR_POWER, v, v

#define ENCRYPT(offset, v) VAESENC KEY_OR_POWER, v, v

#define ENCRYPT_LAST(offset, v) \
	XOR         offset(SI)(BX*1), KEY_OR_POWER, T; \
	VAESENCLAST T, v, v; \
	MOVE        v, offset(DI)(BX*1)

// The same for every vector in the list VECTORS.
#define FIRST_ROUND BROADCAST ROUND_KEY(0), KEY_OR_POWER; BROADCAST LANE_COUNT, T; VECTORS(NEXT_COUNTERS)
#define ROUND(round) BROADCAST ROUND_KEY(round), KEY_OR_POWER; VECTORS(ENCRYPT)
#define LAST_ROUND BROADCAST (DX), KEY_OR_POWER; VECTORS(ENCRYPT_LAST)

// ADD_PRODUCT adds to sum the carry-less product of one half of v and one half
// of KEY_OR_POWER. In halves, 0x01 picks v's upper half and 0x10 the other's.
#define ADD_PRODUCT(halves, v, sum) \
	VPCLMULQDQ $halves, KEY_OR_POWER, v, T; \
	XOR        T, sum, sum

// LOAD_PAIR reads a vector of ciphertext into A, and the one half a stride
// further on into B.
#define LOAD_PAIR(offset) \
	MOVE    offset(R8)(BX*1), A; \
	MOVE    (offset+128)(R8)(BX*1), B; \
	VPSHUFB ·reverseBytes(SB), A, A; \
	VPSHUFB ·reverseBytes(SB), B, B

// BEGIN_SUM adds the hash so far, from HIGH, to the stride's first block.
#define BEGIN_SUM \
	XOR HIGH, A, A; \
	XOR LOW, LOW, LOW; \
	XOR MID, MID, MID; \
	XOR HIGH, HIGH, HIGH

// MULTIPLY_PAIR multiplies A and B by their powers, with Karatsuba's three
// products for each block: low × low, high × high, and (low + high) × (low + high).
// END_KARATSUBA then takes the first two out of the third, once for the stride.
#define MULTIPLY_PAIR(offset) \
	MOVE        POWERS(offset), KEY_OR_POWER; \
	ADD_PRODUCT(0x00, A, LOW); \
	ADD_PRODUCT(0x11, A, HIGH); \
	MOVE        POWERS(offset+128), KEY_OR_POWER; \
	ADD_PRODUCT(0x00, B, LOW); \
	ADD_PRODUCT(0x11, B, HIGH); \
	VPUNPCKLQDQ B, A, T; \
	VPUNPCKHQDQ B, A, A; \
	XOR         T, A, A; \
	MOVE        FOLDED(offset), KEY_OR_POWER; \
	ADD_PRODUCT(0x00, A, MID); \
	ADD_PRODUCT(0x11, A, MID)

#define END_KARATSUBA \
	XOR LOW, MID, MID; \
	XOR HIGH, MID, MID

// REDUCE is Montgomery's reduction, 64 bits at a time, and leaves each lane's
// result in HIGH. FOLD adds the multiple of the modulus that cancels the lower
// half of from. The modulus is 1 + x^64 × modulusMiddle + x^128, so that takes
// one product, and a swap of the halves.
#define FOLD(from, to) \
	ADD_PRODUCT(0x00, from, to); \
	VPSHUFD $0x4e, from, from; \
	XOR     from, to, to

#define REDUCE \
	BROADCAST ·modulusMiddle(SB), KEY_OR_POWER; \
	FOLD(LOW, MID); \
	FOLD(MID, HIGH)

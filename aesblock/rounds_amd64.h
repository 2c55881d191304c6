// MIDDLE_ROUNDS runs ROUND(1) to ROUND(rounds-1), then goes on at the label done.
#define MIDDLE_ROUNDS(ROUND, rounds, done) \
	ROUND(1); ROUND(2); ROUND(3); ROUND(4); ROUND(5); ROUND(6); ROUND(7); ROUND(8); ROUND(9); \
	EXTRA_ROUNDS(ROUND, rounds, done)

// EXTRA_ROUNDS is those that only the longer keys have. Vector instructions
// leave the flags alone, so one comparison serves.
#define EXTRA_ROUNDS(ROUND, rounds, done) \
	CMPQ rounds, $12; \
	JB   done; \
	ROUND(10); ROUND(11); \
	JE   done; \
	ROUND(12); ROUND(13); \
done:

// The kernels for one chain keep it in AX, and the address of its last round key in DX.
#define KEY(round) (chain_keys+16*round)(AX)

#define FIND_LAST_KEY \
	MOVQ chain_rounds(AX), DX; \
	SHLQ $4, DX; \
	LEAQ chain_keys(AX)(DX*1), DX

// The kernels for lanes keep them in AX, and the address of their last round keys in DX.
#define LANE_KEY(round, lane) (lanes_keys+128*round+16*lane)(AX)
#define LANE_IV(lane) (lanes_ivs+16*lane)(AX)
#define LANE_DATA(lane) (lanes_rest+24*lane)(AX)

#define FIND_LAST_LANE_KEYS \
	MOVQ lanes_rounds(AX), DX; \
	SHLQ $7, DX; \
	LEAQ lanes_keys(AX)(DX*1), DX

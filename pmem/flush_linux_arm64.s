#include "textflag.h"

// R0 is the base, R1 the next span and R2 the number of spans left.
// CTR_EL0 gives the smallest data cache line, as log2 of its 4-byte words.
#define FLUSH_SPANS(POINT) \
	MRS   CTR_EL0, R5        \
	UBFX  $16, R5, $4, R5    \
	MOVD  $4, R6             \
	LSL   R5, R6, R6         \
	SUB   $1, R6, R7         \
	DMB   $0xb               \
span:                            \
	CBZ   R2, done           \
	LDP.P 16(R1), (R3, R4)   \
	ADD   R0, R3, R3         \
	ADD   R3, R4, R4         \
	BIC   R7, R3, R3         \
line:                            \
	DC    POINT, R3          \
	ADD   R6, R3, R3         \
	CMP   R4, R3             \
	BLO   line               \
	SUB   $1, R2, R2         \
	B     span               \
done:                            \
	DSB   $0xf

TEXT ·flushCVAP(SB), NOSPLIT, $0-32
	MOVD base+0(FP), R0
	MOVD spans_base+8(FP), R1
	MOVD spans_len+16(FP), R2
	FLUSH_SPANS(CVAP)
	RET

TEXT ·flushCVAC(SB), NOSPLIT, $0-32
	MOVD base+0(FP), R0
	MOVD spans_base+8(FP), R1
	MOVD spans_len+16(FP), R2
	FLUSH_SPANS(CVAC)
	RET

#include "textflag.h"

// AX is the base, SI the next span and CX the number of spans left.
#define FLUSH_SPANS(INSTRUCTION) \
span:                   \
	TESTQ CX, CX    \
	JZ    done      \
	MOVQ  0(SI), DI \
	ADDQ  AX, DI    \
	MOVQ  8(SI), DX \
	ADDQ  DI, DX    \
	ANDQ  $-64, DI  \
line:                   \
	INSTRUCTION (DI) \
	ADDQ  $64, DI   \
	CMPQ  DI, DX    \
	JB    line      \
	ADDQ  $16, SI   \
	DECQ  CX        \
	JMP   span      \
done:                   \
	SFENCE

TEXT ·flushCLWB(SB), NOSPLIT, $0-32
	MOVQ base+0(FP), AX
	MOVQ spans_base+8(FP), SI
	MOVQ spans_len+16(FP), CX
	FLUSH_SPANS(CLWB)
	RET

TEXT ·flushCLFLUSHOPT(SB), NOSPLIT, $0-32
	MOVQ base+0(FP), AX
	MOVQ spans_base+8(FP), SI
	MOVQ spans_len+16(FP), CX
	FLUSH_SPANS(CLFLUSHOPT)
	RET

TEXT ·flushCLFLUSH(SB), NOSPLIT, $0-32
	MOVQ base+0(FP), AX
	MOVQ spans_base+8(FP), SI
	MOVQ spans_len+16(FP), CX
	FLUSH_SPANS(CLFLUSH)
	RET

TEXT ·extendedFeatures(SB), NOSPLIT, $0-4
	MOVL $0, ret+0(FP)
	XORL AX, AX
	CPUID
	CMPL AX, $7
	JB   old
	MOVL $7, AX
	XORL CX, CX
	CPUID
	MOVL BX, ret+0(FP)

old:
	RET

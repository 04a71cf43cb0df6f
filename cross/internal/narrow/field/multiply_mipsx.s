//go:build mips || mipsle

#include "textflag.h"

// Each digit is split at bit 26, which makes ten limbs a of x and ten b of y.
// Column k of the product is the sum of a[i] × b[k−i], with two corrections.
//
//   - What lies past the tenth column comes round 19 times, so b[j−10] = 19 b[j].
//   - Two odd limbs meet one bit above their column, so even columns double them.
//
// A factor from a is below 2²⁷, and one from b below 2³¹. So the signed
// multiply-add will do, and a column with its carry stays below 2⁶².
//
// R1 to R10 are a, R11 to R15 its odd limbs doubled, and b is on the stack.
#define P        R16
#define MASK26   R17
#define MASK25   R18
#define NINETEEN R19
#define S        R20
#define T        R21
#define U        R22
#define EVEN     R24
#define B(j)     (44+4*(j))(R29)

#ifdef GOARCH_mips
#define HIGH(n) (8*n)(P)
#define LOW(n)  (8*n+4)(P)
#else
#define HIGH(n) (8*n+4)(P)
#define LOW(n)  (8*n)(P)
#endif

#define SPLIT(n, even, odd) \
	MOVW LOW(n), even; MOVW HIGH(n), odd \
	SLL $6, odd; SRL $26, even, U; OR U, odd; AND MASK26, even

#define SPLIT_A(n, even, odd, doubled) SPLIT(n, even, odd); SLL $1, odd, doubled

#define KEEP_B(j, limb) MOVW limb, B(j); MULU NINETEEN, limb; MOVW LO, U; MOVW U, B(j-10)
#define SPLIT_B(n) SPLIT(n, S, T); KEEP_B(2*n, S); KEEP_B(2*n+1, T)

#define TERM(a, j) MOVW B(j), T; MADD a, T

// COLUMN adds column k to the carry in HI and LO.
#define COLUMN(k, a1, a3, a5, a7, a9) \
	TERM(R1, k); TERM(a1, k-1); TERM(R3, k-2); TERM(a3, k-3); TERM(R5, k-4) \
	TERM(a5, k-5); TERM(R7, k-6); TERM(a7, k-7); TERM(R9, k-8); TERM(a9, k-9)

// CARRY takes a limb off HI and LO. The rest stays there, and in T and U.
#define CARRY(bits, mask, limb) \
	MOVW LO, U; MOVW HI, T; AND mask, U, limb                 \
	SRL $(bits), U; SLL $(32-bits), T, R25; OR R25, U; SRL $(bits), T \
	MOVW U, LO; MOVW T, HI

#define DIGIT(n) \
	COLUMN(2*n, R11, R12, R13, R14, R15); CARRY(26, MASK26, EVEN) \
	COLUMN(2*n+1, R2, R4, R6, R8, R10); CARRY(25, MASK25, S)      \
	SLL $26, S, R25; OR R25, EVEN; MOVW EVEN, LOW(n)              \
	SRL $6, S; MOVW S, HIGH(n)

// func narrowMultiply(v, x, y *limbs)
TEXT ·narrowMultiply(SB), NOSPLIT, $80-12
	MOVW $((1<<26)-1), MASK26
	SRL  $1, MASK26, MASK25
	MOVW $19, NINETEEN

	MOVW x+4(FP), P
	SPLIT_A(0, R1, R2, R11); SPLIT_A(1, R3, R4, R12); SPLIT_A(2, R5, R6, R13)
	SPLIT_A(3, R7, R8, R14); SPLIT_A(4, R9, R10, R15)
	MOVW y+8(FP), P
	SPLIT_B(0); SPLIT_B(1); SPLIT_B(2); SPLIT_B(3); SPLIT_B(4)

	MOVW v+0(FP), P
	MULU R0, R0
	DIGIT(0); DIGIT(1); DIGIT(2); DIGIT(3); DIGIT(4)

	// The last carry is below 2³⁷, and comes round to the first digit.
	MULU NINETEEN, T; MOVW LO, T
	MULU NINETEEN, U; MOVW LO, U; MOVW HI, S; ADDU S, T
	MOVW LOW(0), S; ADDU U, S; MOVW S, LOW(0)
	SGTU U, S, U // whether that overflowed
	MOVW HIGH(0), S; ADDU T, S; ADDU U, S; MOVW S, HIGH(0)
	RET

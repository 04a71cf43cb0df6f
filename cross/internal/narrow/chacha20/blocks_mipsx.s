//go:build mips || mipsle

#include "textflag.h"

// R1 to R16 are the sixteen words of the block.
#define DST    R17
#define SRC    R18
#define BLOCKS R19
#define STATE  R20
#define ROUNDS R21
#define T      R22

// Section 2.1, with its left rotations as right ones.
#define STEP(x, y, z, left) ADDU y, x; XOR x, z; ROTR $(32-left), z
#define QUARTER_ROUND(a, b, c, d) STEP(a, b, d, 16); STEP(c, d, b, 12); STEP(a, b, d, 8); STEP(c, d, b, 7)

// The key stream is little-endian. The text need not be aligned, so a word of it
// moves as a left and a right part, at these offsets.
#ifdef GOARCH_mips
#define LEFT  0
#define RIGHT 3
#define LITTLE_ENDIAN(x) WSBH x, x; ROTR $16, x
#else
#define LEFT  3
#define RIGHT 0
#define LITTLE_ENDIAN(x)
#endif

#define LOAD(at, x) MOVW at(STATE), x

#define EMIT(at, x) \
	MOVW  at(STATE), T       \
	ADDU  T, x               \
	LITTLE_ENDIAN(x)         \
	MOVWL (at+LEFT)(SRC), T  \
	MOVWR (at+RIGHT)(SRC), T \
	XOR   T, x               \
	MOVWL x, (at+LEFT)(DST)  \
	MOVWR x, (at+RIGHT)(DST)

// func xorBlocks(dst, src *byte, blocks int, state *[16]uint32)
TEXT ·xorBlocks(SB), NOSPLIT, $0-16
	MOVW dst+0(FP), DST
	MOVW src+4(FP), SRC
	MOVW blocks+8(FP), BLOCKS
	MOVW state+12(FP), STATE

block:
	LOAD(0, R1); LOAD(4, R2); LOAD(8, R3); LOAD(12, R4)
	LOAD(16, R5); LOAD(20, R6); LOAD(24, R7); LOAD(28, R8)
	LOAD(32, R9); LOAD(36, R10); LOAD(40, R11); LOAD(44, R12)
	LOAD(48, R13); LOAD(52, R14); LOAD(56, R15); LOAD(60, R16)
	MOVW $10, ROUNDS

doubleRound:
	QUARTER_ROUND(R1, R5, R9, R13)
	QUARTER_ROUND(R2, R6, R10, R14)
	QUARTER_ROUND(R3, R7, R11, R15)
	QUARTER_ROUND(R4, R8, R12, R16)
	QUARTER_ROUND(R1, R6, R11, R16)
	QUARTER_ROUND(R2, R7, R12, R13)
	QUARTER_ROUND(R3, R8, R9, R14)
	QUARTER_ROUND(R4, R5, R10, R15)
	ADDU $-1, ROUNDS
	BNE  ROUNDS, doubleRound

	EMIT(0, R1); EMIT(4, R2); EMIT(8, R3); EMIT(12, R4)
	EMIT(16, R5); EMIT(20, R6); EMIT(24, R7); EMIT(28, R8)
	EMIT(32, R9); EMIT(36, R10); EMIT(40, R11); EMIT(44, R12)
	EMIT(48, R13); EMIT(52, R14); EMIT(56, R15); EMIT(60, R16)

	MOVW 48(STATE), T // the counter
	ADDU $1, T
	MOVW T, 48(STATE)
	ADDU $64, SRC
	ADDU $64, DST
	ADDU $-1, BLOCKS
	BNE  BLOCKS, block
	RET

package config

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"meshcache/mesh/plan"
)

const minSize = 16 << 10

// splitQuantity reads "1.5 GB" as 1.5 and "gb".
func splitQuantity(text string) (number float64, unit string, ok bool) {
	unit = strings.TrimLeft(text, "0123456789.")
	number, err := strconv.ParseFloat(text[:len(text)-len(unit)], 64)
	return number, strings.ToLower(strings.TrimSpace(unit)), err == nil
}

var sizeUnits = map[string]int64{
	"": 1, "b": 1, "k": 1 << 10, "kb": 1 << 10, "kib": 1 << 10, "m": 1 << 20, "mb": 1 << 20, "mib": 1 << 20,
	"g": 1 << 30, "gb": 1 << 30, "gib": 1 << 30, "t": 1 << 40, "tb": 1 << 40, "tib": 1 << 40,
}

// ParseSize reads a number of bytes, in which K, M, G and T are powers of 1024.
func ParseSize(text string) (int64, error) {
	number, unit, ok := splitQuantity(text)
	scale, known := sizeUnits[unit]
	if bytes := number * float64(scale); ok && known && bytes <= 1<<50 {
		return int64(bytes), nil
	}
	return 0, fmt.Errorf("%q is not a size; write one like 512M, 2 GB or 1.5g", text)
}

func parseSize(text string) (int64, error) {
	size, err := ParseSize(text)
	if err == nil && size < minSize {
		return 0, fmt.Errorf("%q is %d bytes, and the least is 16K; add a unit, as in 512M", text, size)
	}
	return size, err
}

var durationUnits = map[string]time.Duration{
	"ms": time.Millisecond, "": time.Second, "s": time.Second, "sec": time.Second, "second": time.Second,
	"m": time.Minute, "min": time.Minute, "minute": time.Minute, "h": time.Hour, "hour": time.Hour,
	"d": 24 * time.Hour, "day": 24 * time.Hour, "w": 7 * 24 * time.Hour, "week": 7 * 24 * time.Hour,
}

// ParseDuration reads a length of time, like 90s or 7d.
func ParseDuration(text string) (time.Duration, error) {
	number, unit, ok := splitQuantity(text)
	scale, known := durationUnits[unit]
	if !known {
		scale = durationUnits[strings.TrimSuffix(unit, "s")]
	}
	if d := number * float64(scale); ok && d >= 1 && d < math.MaxInt64 {
		return time.Duration(d), nil
	}
	if d, err := time.ParseDuration(text); err == nil && d > 0 {
		return d, nil
	}
	return 0, fmt.Errorf("%q is not a length of time; write one like 90s, 30m, 12h or 7d", text)
}

// parseShare insists on the sign, since 0.5 could be a half or half a per cent.
func parseShare(text string) (float64, error) {
	if number, unit, ok := splitQuantity(text); ok && unit == "%" && number <= 90 {
		return number / 100, nil
	}
	return 0, fmt.Errorf("%q is not a share from 0%% to 90%%; write one like 25%%", text)
}

func parseCost(text string) (plan.Cost, error) {
	number, unit, ok := splitQuantity(text)
	if !ok || unit != "" {
		return 0, fmt.Errorf("%q is not a cost; write a number of hops, like 4", text)
	}
	return plan.Cost(max(number, math.SmallestNonzeroFloat32)), nil // to the mesh, zero is the default
}

func parseCount(text string) (int, error) {
	n, err := strconv.ParseUint(text, 10, 16)
	if err != nil || n == 0 {
		return 0, fmt.Errorf("%q is not a count; write a whole number from 1", text)
	}
	return int(n), nil
}

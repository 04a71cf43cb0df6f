package input

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// MaxSize keeps sums of sizes far from overflow.
const MaxSize = 1 << 46

// Number reads a finite number that is not negative. A comma is a decimal
// comma unless it could be a thousands separator, which is refused.
func Number(text string) (float64, error) {
	whole, fraction, comma := strings.Cut(text, ",")
	if comma && len(fraction) == 3 && len(whole) <= 3 && whole != "0" {
		return 0, fmt.Errorf("%q is ambiguous; write %s.%s or %[2]s%[3]s", text, whole, fraction)
	}
	v, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	if err != nil || !(v >= 0) || math.IsInf(v, 0) {
		return 0, fmt.Errorf("%q is not a number of 0 or more", text)
	}
	return v, nil
}

var sizePattern = regexp.MustCompile(`^([0-9.,]+(?:E\+?[0-9]+)?) ?(?:([KMGT])I?)?B?$`)

// Size reads a number of bytes, with K, M, G or T as powers of 1024.
func Size(text string) (int64, error) {
	if n, err := strconv.ParseUint(text, 10, 46); err == nil {
		return int64(n), nil
	}
	wrong := fmt.Errorf("%q is not a size up to 64T; write whole bytes without separators, or such as 1.5M", text)
	match := sizePattern.FindStringSubmatch(strings.ToUpper(text))
	if match == nil {
		return 0, wrong
	}
	v, err := Number(match[1])
	if match[2] != "" {
		v = math.Round(math.Ldexp(v, 10*(1+strings.Index("KMGT", match[2]))))
	} else if dot := strings.IndexByte(match[1], '.'); dot > 0 && dot == len(match[1])-4 {
		return 0, wrong // 12.000 may be twelve thousand
	}
	if err != nil || v > MaxSize || v != math.Trunc(v) {
		return 0, wrong
	}
	return int64(v), nil
}

// Capacities reads the values of a -size flag: entries, or bytes if they have a unit.
func Capacities(texts []string) (sizes []int64, inBytes bool, err error) {
	for i, text := range texts {
		size, err := Size(text)
		if err != nil || size == 0 {
			return nil, false, fmt.Errorf("-size %q: give a number of entries above 0, or bytes such as 512M", text)
		}
		_, notPlain := strconv.ParseFloat(text, 64)
		if i > 0 && inBytes != (notPlain != nil) {
			return nil, false, errors.New("-size mixes entries and bytes; give every size a unit, or none")
		}
		sizes, inBytes = append(sizes, size), notPlain != nil
	}
	slices.Sort(sizes)
	return slices.Compact(sizes), inBytes, nil
}

// Names numbers strings from 0 in order of first use. The zero value is ready.
type Names struct {
	List    []string
	numbers map[string]int32
}

// Number returns the number of a name, new or not.
func (n *Names) Number(name string) int32 {
	number, ok := n.Find(name)
	if !ok {
		if n.numbers == nil {
			n.numbers = make(map[string]int32)
		}
		name, number = strings.Clone(name), int32(len(n.List))
		n.List, n.numbers[name] = append(n.List, name), number
	}
	return number
}

// Find returns the number of a name that is known.
func (n *Names) Find(name string) (int32, bool) {
	number, ok := n.numbers[name]
	return number, ok
}

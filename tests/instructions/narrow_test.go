//go:build system

package instructions

import (
	"slices"
	"strings"
	"testing"
)

// The loops are held against the untouched x/crypto, and then the libraries that
// have them against the standard code's answers.
func TestNarrowLoopsAreRight(t *testing.T) {
	t.Parallel()
	const folder = "./cross/internal/narrow"
	for arch, emulator := range emulators {
		test := []string{"test", "-count=1", "-exec", strings.Join(emulator, " ")}
		for _, args := range [][]string{
			slices.Concat(test, []string{"-vet=asmdecl", "-skip", "Answers", folder + "/..."}),
			slices.Concat([]string{"-trimmed"}, test, []string{"-vet=off", folder}),
		} {
			said, err := cross(append([]string{"go", "-arch", arch}, args...)...)
			if err != nil || strings.Contains(string(said), "standard code") {
				t.Errorf("%s: %v\n%s", arch, err, said)
			}
		}
	}
}

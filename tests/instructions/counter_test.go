//go:build system

package instructions

import (
	"cmp"
	"debug/elf"
	"debug/gosym"
	"encoding/binary"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"meshcache/tests/internal/rig"
)

// The plugin's table has three numbers for each block of code that QEMU has
// translated: its address, its instructions, and how often it has run.
const rowSize, maxBlocks = 24, 1 << 20

// A counter reads that table while the program runs.
type counter struct {
	command []string // that runs the program with the plugin
	symbols *gosym.Table
	table   []byte
	taken   []uint64 // the runs of each block, as of the last take
}

func newCounter(t *testing.T, program string) *counter {
	c, dir := &counter{symbols: symbolsOf(t, program), taken: make([]uint64, maxBlocks)}, t.TempDir()
	file, err := os.Create(filepath.Join(dir, "counts"))
	rig.Must(t, err)
	defer file.Close()
	rig.Must(t, file.Truncate(rowSize*maxBlocks))
	c.table, err = syscall.Mmap(int(file.Fd()), 0, rowSize*maxBlocks, syscall.PROT_READ, syscall.MAP_SHARED)
	rig.Must(t, err)
	t.Cleanup(func() { _ = syscall.Munmap(c.table) })

	// The runtime's monitor is left out, since it polls by the clock.
	plugin := fmt.Sprintf("%s,counts=%s,monitor=%d", buildPlugin(t, dir), file.Name(), c.symbols.LookupFunc("runtime.sysmon").Entry)
	c.command = slices.Concat(emulators[*arch], []string{"-plugin", plugin, program})
	return c
}

func buildPlugin(t *testing.T, dir string) string {
	var major int
	_, said, _ := strings.Cut(machine.Sh(t, emulators[*arch][0]+" -version"), "version ")
	_, err := fmt.Sscanf(said, "%d", &major)
	rig.Must(t, err)
	version, path := 1, filepath.Join(dir, "count.so")
	if major >= 9 {
		version = 2
	}
	machine.Sh(t, fmt.Sprintf("gcc -O2 -shared -fPIC -DVERSION=%d -o %q testdata/count.c", version, path))
	return path
}

func symbolsOf(t *testing.T, program string) *gosym.Table {
	file, err := elf.Open(program)
	rig.Must(t, err)
	defer file.Close()
	lines, err := file.Section(".gopclntab").Data()
	rig.Must(t, err)
	symbols, err := gosym.NewTable(nil, gosym.NewLineTable(lines, file.Section(".text").Addr))
	rig.Must(t, err)
	return symbols
}

// A profile is the instructions spent in each function.
type profile map[string]uint64

// take returns what has been executed since the last call.
func (c *counter) take() profile {
	spent := profile{}
	for i := range maxBlocks {
		field := func(n int) uint64 { return binary.NativeEndian.Uint64(c.table[i*rowSize+8*n:]) }
		address, length, runs := field(0), field(1), field(2)
		if length == 0 {
			break
		}
		if runs > c.taken[i] {
			spent[cmp.Or(c.symbols.PCToFunc(address), &gosym.Func{Sym: new(gosym.Sym)}).Name] += length * (runs - c.taken[i])
			c.taken[i] = runs
		}
	}
	return spent
}

func (p profile) total() (sum uint64) {
	for _, n := range p {
		sum += n
	}
	return sum
}

// top lists the n dearest functions.
func (p profile) top(n int) (text string) {
	names := slices.SortedFunc(maps.Keys(p), func(a, b string) int { return cmp.Compare(p[b], p[a]) })
	for _, name := range names[:min(len(names), n)] {
		text += fmt.Sprintf("\n%5.1f%%  %s", 100*float64(p[name])/float64(p.total()), name)
	}
	return text
}

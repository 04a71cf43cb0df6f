// Package api guards the exported Go API: a program that compiled against the
// last release must compile against this tree. apidiff is the judge.
//
// The release's API is recorded in testdata/released.txtar, as Go declarations
// that a reviewer can read and any toolchain can check. Only a release renews
// the record, from a copy of the released commit:
//
//	mkdir /tmp/release && git archive COMMIT | tar -xC /tmp/release
//	go test ./tests/api -run Released -record /tmp/release
package api

import (
	"flag"
	"go/types"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
)

const (
	module     = "meshcache"
	root       = "../.."
	recordPath = "testdata/released.txtar"
)

var recordFrom = flag.String("record", "", "renew the record from the release in this `folder`")

// compare lists what a tree has changed since a record.
func compare(t *testing.T, record string, now *tree) (breaking, harmless []string) {
	t.Helper()
	recorded, err := readRecord(record, now)
	if err != nil {
		t.Fatal("the record:", err)
	}
	// An internal package is recorded only for the types that it lends to a public one.
	lends := func(p *types.Package) bool {
		return slices.ContainsFunc(recorded, func(old *types.Package) bool { return old.Path() == p.Path() })
	}
	present := slices.DeleteFunc(slices.Clone(now.packages), func(p *types.Package) bool { return !public(p) && !lends(p) })
	report := apidiff.ModuleChanges(&apidiff.Module{Path: module, Packages: recorded}, &apidiff.Module{Path: module, Packages: present})
	for _, change := range report.Changes {
		if change.Compatible {
			harmless = append(harmless, change.Message)
		} else {
			breaking = append(breaking, change.Message)
		}
	}
	return breaking, harmless
}

func TestTheReleasedAPIStillHolds(t *testing.T) {
	if *recordFrom != "" {
		if err := os.WriteFile(recordPath, []byte(writeRecord(t, load(t, *recordFrom))), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	record, err := os.ReadFile(recordPath)
	if err != nil {
		t.Fatal(err)
	}
	breaking, added := compare(t, string(record), load(t, root))
	for _, change := range breaking {
		t.Error(change)
	}
	t.Logf("added since the release: %q", added)
}

func TestARecordLosesNothing(t *testing.T) {
	now := load(t, root)
	breaking, added := compare(t, writeRecord(t, now), now)
	added = slices.DeleteFunc(added, func(change string) bool { return strings.Contains(change, "/internal/") })
	if len(breaking)+len(added) > 0 {
		t.Errorf("the tree differs from its own record by %q and %q", breaking, added)
	}
}

// Each case makes up a release by editing the tree's own record.
func TestBreakingChangesFailAndAdditionsPass(t *testing.T) {
	now := load(t, root)
	record := writeRecord(t, now)
	for _, c := range []struct{ name, present, released, want string }{
		{"a package removed", "-- meshcache/proxy --", "-- meshcache/gone --\npackage gone\n-- meshcache/proxy --", "meshcache/gone: removed"},
		{"a function removed", "type Rule struct {", "func Gone()\ntype Rule struct {", "Gone: removed"},
		{"a method removed", "type Rule struct {", "func (Rule) Gone()\ntype Rule struct {", "Rule.Gone: removed"},
		{"a field removed", "type Rule struct {", "type Rule struct {\nGone int", "Rule.Gone: removed"},
		{"a field retyped", "Lifetime time.Duration", "Lifetime int", "Lifetime: changed from int to time.Duration"},
		{"a constant changed", "const SliceSize = ", "const SliceSize = 1 + ", "SliceSize: value changed"},
		{"a method added to an interface", "\tStamp() uint64\n", "", "Neighbours.Stamp: added"},
		{"a field added", "\tLifetime time.Duration\n", "", ""},
		{"a constant added", "const SliceSize = ", "const _ = ", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			if !strings.Contains(record, c.present) {
				t.Fatalf("the record has no %q to edit", c.present)
			}
			breaking, _ := compare(t, strings.ReplaceAll(record, c.present, c.released), now)
			if got := strings.Join(breaking, "\n"); !strings.Contains(got, c.want) || c.want == "" && got != "" {
				t.Errorf("the breaking changes are %q, want %q", got, c.want)
			}
		})
	}
}

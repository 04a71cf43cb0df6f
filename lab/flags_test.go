package lab

import (
	"io"
	"slices"
	"testing"
)

func TestFlagsMayFollowOperands(t *testing.T) {
	f := newFlagSet("test", io.Discard, io.Discard)
	o := f.output()
	err := f.parse([]string{"-quiet", "a", "-json", "-", "-out", "plots"}, true)
	if err != nil || !slices.Equal(f.operands, []string{"a", "-"}) || !o.JSON || o.Dir != "plots" || o.Progress != nil {
		t.Errorf("operands %q, output %+v, error %v", f.operands, o, err)
	}
	if f.parse([]string{"stray"}, false) == nil {
		t.Error("a stray operand was accepted")
	}
}

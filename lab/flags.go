package lab

import (
	"flag"
	"fmt"
	"io"
	"strconv"
	"strings"

	"meshcache/lab/internal/input"
	"meshcache/lab/internal/report"
)

// A flagSet also takes flags after operands.
type flagSet struct {
	*flag.FlagSet
	operands       []string
	stdout, stderr io.Writer
}

func newFlagSet(name string, stdout, stderr io.Writer) *flagSet {
	f := &flagSet{FlagSet: flag.NewFlagSet(name, flag.ContinueOnError), stdout: stdout, stderr: stderr}
	f.SetOutput(io.Discard)
	return f
}

func (f *flagSet) parse(args []string, takesOperands bool) error {
	for {
		if err := f.Parse(args); err != nil || f.NArg() == 0 {
			return err
		}
		if !takesOperands {
			return fmt.Errorf("%q is not a flag", f.Arg(0))
		}
		f.operands, args = append(f.operands, f.Arg(0)), f.Args()[1:]
	}
}

// output declares the flags that every experiment has. The result is complete
// once they are parsed.
func (f *flagSet) output() *report.Output {
	o := &report.Output{Results: f.stdout, Progress: f.stderr}
	f.BoolVar(&o.JSON, "json", false, "print JSON in place of tables")
	f.StringVar(&o.Dir, "out", "", "also write CSV files and SVG plots into this `folder`")
	f.BoolFunc("quiet", "show no progress", func(value string) error {
		quiet, err := strconv.ParseBool(value)
		if quiet {
			o.Progress = nil
		}
		return err
	})
	return o
}

// list declares a flag that takes values with commas between them, and may be repeated.
func (f *flagSet) list(values *[]string, name, usage string) {
	f.Func(name, "comma-separated `list` of "+usage, func(text string) error {
		for value := range strings.SplitSeq(text, ",") {
			*values = append(*values, strings.TrimSpace(value))
		}
		return nil
	})
}

func (f *flagSet) numbers(values *[]float64, name, usage string) {
	f.Func(name, "comma-separated `list` of "+usage, func(text string) error {
		for field := range strings.SplitSeq(text, ",") {
			value, err := strconv.ParseFloat(strings.TrimSpace(field), 64)
			if err != nil {
				return fmt.Errorf("%q is not a number", field)
			}
			*values = append(*values, value)
		}
		return nil
	})
}

func (f *flagSet) size(value *int64, name, usage string) {
	f.Func(name, "`bytes`, such as 512M, "+usage, func(text string) (err error) {
		*value, err = input.Size(text)
		return err
	})
}

package report

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
)

// An Output says where an experiment's results and progress go.
type Output struct {
	Results  io.Writer
	Progress io.Writer // nil for none
	JSON     bool      // Results gets JSON, not text
	Dir      string    // if set, gets NAME.csv for each table and NAME-MEASURE.svg for each measure
}

// Write presents the tables.
func (o Output) Write(tables ...*Table) error {
	format := formatText
	if o.JSON {
		format = formatJSON
	}
	if _, err := o.Results.Write(format(tables)); err != nil || o.Dir == "" {
		return err
	}
	if err := os.MkdirAll(o.Dir, 0o777); err != nil {
		return err
	}
	for _, t := range tables {
		files := map[string][]byte{t.Name + ".csv": formatCSV(t)}
		for i, m := range t.Measures {
			files[t.Name+"-"+strings.ReplaceAll(m.Key, "_", "-")+".svg"] = plot(t, i)
		}
		for name, content := range files {
			if err := os.WriteFile(filepath.Join(o.Dir, name), content, 0o666); err != nil {
				return err
			}
		}
	}
	return nil
}

// Notef tells the user something that is no result, such as lines left out.
func (o Output) Notef(format string, args ...any) {
	if o.Progress != nil {
		fmt.Fprintln(o.Progress, printable(fmt.Sprintf(format, args...)))
	}
}

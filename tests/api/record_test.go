package api

import (
	"fmt"
	"go/ast"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/txtar"
)

// writeRecord returns an archive with a file of declarations for each package.
func writeRecord(t *testing.T, of *tree) string {
	t.Helper()
	reached := reach{}
	for _, p := range of.packages {
		for _, name := range p.Scope().Names() {
			if public(p) && token.IsExported(name) {
				reached.object(p.Scope().Lookup(name))
			}
		}
	}
	if len(reached) == 0 {
		t.Fatal("the tree exports nothing")
	}
	archive := txtar.Archive{Comment: []byte("The exported API of the last release. api_test.go says how it is renewed; do not edit it.\n\n")}
	for _, p := range of.packages {
		f := stub{pkg: p, imports: map[string]bool{}}
		for _, name := range p.Scope().Names() {
			if object := p.Scope().Lookup(name); reached[object] {
				f.declare(object)
			}
		}
		if f.body.Len() > 0 {
			archive.Files = append(archive.Files, txtar.File{Name: p.Path(), Data: f.source()})
		}
	}
	slices.SortFunc(archive.Files, func(a, b txtar.File) int { return strings.Compare(a.Name, b.Name) })
	return string(txtar.Format(&archive))
}

// A reach is the module's objects that another module can get at, by name or
// through the type of something that it can name.
type reach map[types.Object]bool

func (r reach) object(o types.Object) {
	if r[o] || o.Pkg() == nil || !within(o.Pkg().Path(), module) {
		return
	}
	r[o] = true
	r.typ(o.Type())
	if named, ok := o.Type().(*types.Named); ok && named.Obj() == o {
		r.typ(named.Underlying())
		for _, method := range exportedMethods(named) {
			r.typ(method.Type())
		}
	}
}

func (r reach) typ(t types.Type) {
	switch t := t.(type) {
	case *types.Alias:
		r.object(t.Obj())
		r.typ(t.Rhs())
	case *types.Named:
		r.object(t.Obj())
		for argument := range t.TypeArgs().Types() {
			r.typ(argument)
		}
	case *types.Map:
		r.typ(t.Key())
		r.typ(t.Elem())
	case interface{ Elem() types.Type }:
		r.typ(t.Elem())
	case *types.Signature:
		for _, v := range slices.AppendSeq(slices.Collect(t.Params().Variables()), t.Results().Variables()) {
			r.typ(v.Type())
		}
	case *types.Struct:
		for field := range t.Fields() {
			if visible(field) {
				r.typ(field.Type())
			}
		}
	case *types.Interface:
		for embedded := range t.EmbeddedTypes() {
			r.typ(embedded)
		}
		for method := range t.ExplicitMethods() {
			r.typ(method.Type())
		}
	}
}

// visible counts every embedded field, for what it may promote.
func visible(field *types.Var) bool { return field.Exported() || field.Embedded() }

func exportedMethods(t *types.Named) []*types.Func {
	methods := slices.DeleteFunc(slices.Collect(t.Methods()), func(m *types.Func) bool { return !m.Exported() })
	slices.SortFunc(methods, func(a, b *types.Func) int { return strings.Compare(a.Name(), b.Name()) })
	return methods
}

// A stub is the source of a package, with empty bodies and nothing private.
type stub struct {
	pkg     *types.Package
	imports map[string]bool
	body    strings.Builder
}

func (s *stub) source() []byte {
	source := fmt.Appendf(nil, "package %s\n\n", s.pkg.Name())
	for _, path := range slices.Sorted(maps.Keys(s.imports)) {
		source = fmt.Appendf(source, "import %q\n", path)
	}
	return fmt.Appendf(source, "%s\n", s.body.String())
}

func (s *stub) qualify(p *types.Package) string {
	if p == s.pkg {
		return ""
	}
	s.imports[p.Path()] = true
	return p.Name()
}

func (s *stub) spell(t types.Type) string { return types.TypeString(t, s.qualify) }

// madeUpName is what the compiler calls a result that it had to name.
var madeUpName = regexp.MustCompile(`#rv\d+ `)

func (s *stub) signature(f *types.Func) string {
	return f.Name() + madeUpName.ReplaceAllString(strings.TrimPrefix(s.spell(f.Type()), "func"), "")
}

func (s *stub) line(format string, args ...any) { fmt.Fprintf(&s.body, "\n"+format, args...) }

func (s *stub) declare(object types.Object) {
	switch object := object.(type) {
	case *types.Const:
		s.declareConstant(object)
	case *types.Func:
		s.line("func %s {}", s.signature(object))
	default:
		if named, ok := object.Type().(*types.Named); ok && named.Obj() == object {
			s.declareType(named)
		} else {
			s.line("%s", types.ObjectString(object, s.qualify))
		}
	}
}

func (s *stub) declareConstant(c *types.Const) {
	value := c.Val().ExactString()
	if c.Val().Kind() == constant.Float {
		value = fmt.Sprintf("%s.0 / %s", constant.Num(c.Val()), constant.Denom(c.Val()))
	}
	if basic, ok := c.Type().(*types.Basic); ok && basic.Info()&types.IsUntyped != 0 {
		s.line("const %s = %s", c.Name(), value)
	} else {
		s.line("const %s %s = %s", c.Name(), s.spell(c.Type()), value)
	}
}

func (s *stub) declareType(named *types.Named) {
	switch underlying := named.Underlying().(type) {
	case *types.Struct:
		s.line("type %s struct {", s.spell(named))
		for field := range underlying.Fields() {
			if field.Embedded() {
				s.line("\t%s", s.spell(field.Type()))
			} else if field.Exported() {
				s.line("\t%s %s", field.Name(), s.spell(field.Type()))
			}
		}
		if !types.Comparable(underlying) {
			s.line("\t_ func() // not comparable")
		}
		s.line("}")
	case *types.Interface:
		s.line("type %s interface {", s.spell(named))
		for embedded := range underlying.EmbeddedTypes() {
			s.line("\t%s", s.spell(embedded))
		}
		for method := range underlying.ExplicitMethods() {
			s.line("\t%s", s.signature(method))
		}
		s.line("}")
	default:
		s.line("type %s %s", s.spell(named), s.spell(underlying))
	}
	for _, method := range exportedMethods(named) {
		s.line("func (%s) %s {}", s.spell(method.Signature().Recv().Type()), s.signature(method))
	}
}

// readRecord checks a record's types. Other modules' packages come from outside.
func readRecord(record string, outside types.Importer) ([]*types.Package, error) {
	r := recordImporter{outside: outside, sources: map[string][]byte{}, checked: map[string]*types.Package{}}
	for _, file := range txtar.Parse([]byte(record)).Files {
		r.sources[file.Name] = file.Data
	}
	for path := range r.sources {
		if _, err := r.Import(path); err != nil {
			return nil, err
		}
	}
	return slices.Collect(maps.Values(r.checked)), nil
}

type recordImporter struct {
	outside types.Importer
	sources map[string][]byte
	checked map[string]*types.Package
}

func (r recordImporter) Import(path string) (*types.Package, error) {
	if !within(path, module) {
		return r.outside.Import(path)
	}
	if p := r.checked[path]; p != nil {
		return p, nil
	}
	positions := token.NewFileSet()
	file, err := parser.ParseFile(positions, path, r.sources[path], 0)
	if err != nil {
		return nil, err
	}
	config := types.Config{Importer: r, IgnoreFuncBodies: true}
	r.checked[path], err = config.Check(path, positions, []*ast.File{file}, nil)
	return r.checked[path], err
}

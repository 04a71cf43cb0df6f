package refs

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"strconv"
	"strings"
)

const (
	maxPresentation = 2 << 20 // bytes of an MPD
	maxElements     = 20_000
	maxSegments     = 200_000 // in all representations together
)

var errLongPresentation = errors.New("it has too many elements or segments")

// An element is a node of an MPD.
type element struct {
	name       string
	attributes attributes
	text       string // of a BaseURL
	parent     *element
	children   []*element
}

func (e *element) all(name string) (found []*element) {
	for _, child := range e.children {
		if child.name == name {
			found = append(found, child)
		}
	}
	return found
}

func readElements(r io.Reader) (*element, error) {
	m, top := newMarkup(io.LimitReader(r, maxPresentation), true), new(element)
	open := top
	for count := 0; m.next(); {
		if m.opens() {
			e := &element{name: m.name, attributes: m.attributes, parent: open}
			open.children, open = append(open.children, e), e
			if e.name == "baseurl" {
				e.text = m.content()
			}
			if count++; count > maxElements {
				return nil, errLongPresentation
			}
		}
		if m.closes() && open != top {
			open = open.parent
		}
	}
	if open != top {
		return nil, cmp.Or(m.err(), errors.New("it ends early, or is over 2 MiB"))
	}
	return top, m.err()
}

// A level is what an element of an MPD inherits from those around it.
type level struct {
	base     string
	seconds  float64 // of the period
	template attributes
	timeline []*element
	list     *element
}

// A presentation is the state of a finder inside an MPD.
type presentation struct {
	*finder
	segments int
}

// dash reads an MPD (ISO/IEC 23009-1), with every representation.
func (f *finder) dash(r io.Reader) error {
	top, err := readElements(r)
	if err != nil {
		return err
	}
	p := presentation{finder: f}
	for _, mpd := range top.all("mpd") {
		if mpd.attributes["type"] == "dynamic" {
			return ErrLive
		}
		l, periods, start := level{base: f.base}.enter(mpd), mpd.all("period"), 0.0
		for i, period := range periods {
			start = cmp.Or(seconds(period.attributes["start"]), start)
			end := seconds(mpd.attributes["mediapresentationduration"])
			if i+1 < len(periods) {
				end = seconds(periods[i+1].attributes["start"])
			}
			l.seconds = cmp.Or(seconds(period.attributes["duration"]), end-start)
			start += l.seconds
			inPeriod := l.enter(period)
			for _, set := range period.all("adaptationset") {
				inSet := inPeriod.enter(set)
				for _, representation := range set.all("representation") {
					p.representation(representation, inSet.enter(representation))
				}
			}
		}
	}
	if p.segments > maxSegments {
		return errLongPresentation
	}
	return nil
}

func (l level) enter(e *element) level {
	if bases := e.all("baseurl"); len(bases) > 0 { // the others are mirrors
		l.base, _ = Resolve(l.base, bases[0].text)
	}
	for _, template := range e.all("segmenttemplate") {
		merged := attributes{}
		maps.Copy(merged, l.template)
		maps.Copy(merged, template.attributes)
		l.template = merged
		for _, timeline := range template.all("segmenttimeline") {
			l.timeline = timeline.all("s")
		}
	}
	for _, list := range e.all("segmentlist") {
		l.list = list
	}
	return l
}

// segment reports whether more are wanted.
func (p *presentation) segment(reference string) bool {
	p.segments++
	if p.segments <= maxSegments {
		p.add(reference, Need)
	}
	return p.segments <= maxSegments && !p.stopped
}

func (p *presentation) representation(e *element, l level) {
	p.base = l.base
	switch {
	case l.template != nil:
		p.expand(e.attributes, l)
	case l.list != nil:
		for _, child := range l.list.children {
			if (child.name == "segmenturl" || child.name == "initialization") &&
				!p.segment(cmp.Or(child.attributes["media"], child.attributes["sourceurl"], l.base)) {
				return
			}
		}
	default:
		p.segment(l.base) // one file, read by ranges
	}
}

// expand names the segments of a template.
func (p *presentation) expand(representation attributes, l level) {
	t := l.template
	number, time := t.integer("startnumber", 1), t.integer("presentationtimeoffset", 0)
	end := float64(time) + math.Round(l.seconds*float64(t.integer("timescale", 1))*1e3)/1e3
	name := func(pattern string) string {
		return fillTemplate(pattern, attributes{
			"RepresentationID": representation["id"], "Bandwidth": representation["bandwidth"],
			"Number": strconv.FormatInt(number, 10), "Time": strconv.FormatInt(time, 10),
		})
	}
	p.segment(name(t["initialization"]))
	runs := l.timeline
	if runs == nil {
		runs = []*element{{attributes: attributes{"d": t["duration"], "r": "-1"}}}
	}
	for i, run := range runs {
		time = run.attributes.integer("t", time)
		length, repeats := run.attributes.integer("d", 0), run.attributes.integer("r", 0)
		if repeats < 0 && length > 0 { // up to the next run, or the end of the period
			until := end
			if i+1 < len(runs) {
				until = float64(runs[i+1].attributes.integer("t", time))
			}
			repeats = int64(min(math.Ceil((until-float64(time))/float64(length)), maxSegments)) - 1
		}
		for n := int64(0); n <= max(repeats, 0); n++ {
			if !p.segment(name(t["media"])) {
				return
			}
			number, time = number+1, time+length
		}
	}
}

func (a attributes) integer(name string, otherwise int64) int64 {
	if n, err := strconv.ParseInt(a[name], 10, 64); err == nil {
		return n
	}
	return otherwise
}

// fillTemplate replaces the likes of $Number$ and $Number%05d$.
func fillTemplate(pattern string, values attributes) string {
	if len(pattern) > MaxURL {
		return ""
	}
	parts := strings.Split(pattern, "$")
	for i := 1; i < len(parts); i += 2 {
		name, format, _ := strings.Cut(parts[i], "%")
		width, _ := strconv.ParseUint(strings.TrimSuffix(format, "d"), 10, 5)
		if parts[i] = fmt.Sprintf("%0*.64s", int(width), values[name]); name == "" {
			parts[i] = "$"
		}
	}
	return strings.Join(parts, "")
}

// seconds reads a duration like P0Y0M0DT1H2M3.5S, whose years and months count for nothing.
func seconds(duration string) (total float64) {
	date, clock, _ := strings.Cut(strings.TrimPrefix(duration, "P"), "T")
	rest := date[strings.LastIndexAny(date, "YM")+1:] + clock
	for i, unit := range []string{"D", "H", "M", "S"} {
		if digits, after, found := strings.Cut(rest, unit); found {
			n, _ := strconv.ParseFloat(digits, 64)
			total, rest = total+n*[]float64{86400, 3600, 60, 1}[i], after
		}
	}
	return total
}

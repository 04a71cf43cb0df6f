package ledger

import (
	"bufio"
	"io"
)

// A letter opens each side of an exchange. Its sheets follow it.
type letter struct {
	event  event
	asks   uint64 // 1 for every sheet that is later than held says
	held   []held
	sheets uint64
}

type held struct{ run, version uint64 }

func (l *letter) code(c *codec) {
	l.event.code(c)
	c.numbers(&l.asks, &l.sheets)
	list(c, &l.held, maxSheets, func(h *held) { c.numbers(&h.run, &h.version) })
}

// A Purpose is what an exchange is for. Either way, both sides learn of the later event.
type Purpose uint8

// The purposes, which combine.
const (
	Deposit Purpose = 1 << iota // leave a copy of this run's sheet
	Collect                     // get all that the other book has and this one lacks
)

// Exchange talks with another book's Answer.
func (b *Book) Exchange(conn io.ReadWriter, purpose Purpose) error {
	now := b.contents()
	l := letter{event: now.event}
	var enclosed []*sheet
	if purpose&Deposit != 0 && now.own.version > 0 {
		enclosed = append(enclosed, now.own)
	}
	if purpose&Collect != 0 {
		l.asks = 1
		for _, s := range now.sheets {
			l.held = append(l.held, held{s.run, s.version})
		}
	}
	if err := send(conn, l, enclosed); err != nil {
		return err
	}
	_, err := b.receive(conn)
	return err
}

// Answer serves one Exchange.
func (b *Book) Answer(conn io.ReadWriter) error {
	asked, err := b.receive(conn)
	if err != nil {
		return err
	}
	now, theirs := b.contents(), map[uint64]uint64{}
	for _, h := range asked.held {
		theirs[h.run] = h.version
	}
	var enclosed []*sheet
	for _, s := range now.sheets {
		if asked.asks == 1 && s.version > theirs[s.run] {
			enclosed = append(enclosed, s)
		}
	}
	return send(conn, letter{event: now.event}, enclosed)
}

func send(conn io.Writer, l letter, enclosed []*sheet) error {
	w := bufio.NewWriter(conn)
	l.sheets = uint64(len(enclosed))
	_ = writeRecord(w, true, l.code) // Flush reports it
	for _, s := range enclosed {
		_ = writeRecord(w, true, s.code)
	}
	return w.Flush()
}

func (b *Book) receive(conn io.Reader) (l letter, err error) {
	if err := readRecord(conn, true, l.code); err != nil {
		return l, err
	}
	b.take(l.event)
	for range min(l.sheets, maxSheets) {
		s := new(sheet)
		if err := readRecord(conn, true, s.code); err != nil {
			return l, err
		}
		b.take(l.event, s)
	}
	return l, nil
}

package packet

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"reflect"
	"strings"
	"testing"
	"time"
)

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// fullInterest is /a with every field, parameters and a signature.
const fullInterest = "05 25 0703080161 2100 1200 1e050703080168 0a0401020304 0c0203e8 220105 2401ff 2c031b0100"

func TestNameURIs(t *testing.T) {
	digest := strings.Repeat("ab", 32)
	for uri, wire := range map[string]string{
		"/":                       "",
		"/a/bc":                   "080161 08026263",
		"/v=256/seg=0":            "36020100 320100",
		"/%3C%20%2F%3D%2B":        "0805 3c202f3d2b",
		"/.../....":               "0800 08012e",
		"/32=k/300=x":             "20016b fd012c0178",
		"/50=%00%01":              "32020001", // not the shortest form of seg=1
		"/sha256digest=" + digest: "0120" + digest,
	} {
		want := Name(unhex(t, wire))
		if got, err := ParseName(uri); got != want || err != nil || want.String() != uri {
			t.Errorf("%s: parsed as %x (%v), printed as %s", uri, string(got), err, want)
		}
	}
	for _, uri := range []string{"", "a", "//", "/a//b", "/..", "/%zz", "/seg=x", "/x=y", "/1=a", "/70000=a", "/sha256digest=ab", strings.Repeat("/a", 129)} {
		if name, err := ParseName(uri); err == nil {
			t.Errorf("%q was accepted as %s", uri, name)
		}
	}
}

func TestCutDigestIsNotFooledByContent(t *testing.T) {
	name := Component("x\x01\x20" + strings.Repeat("d", 32))
	if got, digest := name.CutDigest(); got != name || digest != "" {
		t.Errorf("cut %s from a generic component", got)
	}
}

func TestInterestFields(t *testing.T) {
	wire := unhex(t, fullInterest)
	in, err := ParseInterest(wire)
	if err != nil || in.Name != Component("a") || in.Hint != Component("h") || !in.CanBePrefix || !in.MustBeFresh ||
		in.Nonce != 0x01020304 || in.Lifetime != time.Second || in.HopLimit != 5 {
		t.Fatalf("got %+v, %v", in, err)
	}
	want := unhex(t, strings.Replace(fullInterest, "220105", "220104", 1))
	if got := in.WithHopSpent().Wire; !bytes.Equal(got, want) || !bytes.Equal(wire, unhex(t, fullInterest)) {
		t.Errorf("spending a hop gave %x and left %x", got, wire)
	}
	bare, _ := ParseInterest(unhex(t, "05 0a 0703080161 1200 2401ff"))
	if got, err := bare.WithNonce(7); err != nil || !bytes.Equal(got.Wire, unhex(t, "05 10 0703080161 1200 0a0400000007 2401ff")) {
		t.Errorf("adding a nonce gave %x, %v", got.Wire, err)
	}
}

func parseAny(wire []byte) error {
	frame, err := ParseFrame(wire)
	if err != nil || len(frame.Packet) == 0 {
		return err
	}
	if frame.IsInterest() {
		_, err = ParseInterest(frame.Packet)
	} else {
		_, err = ParseData(frame.Packet)
	}
	return err
}

func TestWhatIsRefused(t *testing.T) {
	for wire, want := range map[string]string{
		"05 07 0703080161 8000":      "", // unknown, but even and above 31
		"64 00":                      "",
		"64 04 fd034400":             "",
		"64 07 fd03b803 630100":      "", // one of our fields, from a later version
		"05 07 0703080161 8100":      "critical",
		"05 09 0703080161 1200 2100": "out of place",
		"05 02 0700":                 "empty name",
		"05 07 070508fd000161":       "shortest form",
		"05 06 0703080161":           "cut short",
		"05 05 0703080161 00":        "follow",
		"05 08 0703080161 0a0101":    "nonce",
		"05 05 0703010161":           "no name component",
		"06 07 0703080161 1500":      "no signature",
		"64 04 fd034500":             "may not be ignored",
		"64 06 520102 530102":        "fragment 2 of 2",
		"64 05 5000 620101":          "follow the fragment",
	} {
		if err := parseAny(unhex(t, wire)); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", wire, err, want)
		}
	}
	if parseAny(Data{Name: Component("a"), Content: make([]byte, MaxSize)}.Encode()) == nil {
		t.Error("oversized Data was accepted")
	}
}

func TestDigestSignatureShowsDamage(t *testing.T) {
	wire := Data{Name: Component("a"), Content: []byte("text"), Freshness: time.Second, FinalBlock: Segment(3)}.Encode()
	d, err := ParseData(wire)
	if err != nil || d.Damaged() || d.Freshness != time.Second || d.FinalBlock != Segment(3) {
		t.Fatalf("got %+v, %v", d, err)
	}
	if d.Content[0] ^= 1; !d.Damaged() {
		t.Error("a changed bit went unseen")
	}
}

func TestFieldsOnTheWire(t *testing.T) {
	frame := Frame{Packet: []byte{5, 0}, Token: []byte{9}, Nack: NoRoute,
		Fields: Fields{Flags: Returned | Keep, Hops: 2, V: 3, RI: time.Millisecond, Age: time.Second}}
	want := unhex(t, "64 26 620109 fd032005fd03210196 fd03b812 01020201 020102 030103 040203e8 050203e8 50020500")
	if got := frame.Append(nil); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestReadRefusesAHugePacketUnread(t *testing.T) {
	_, err := Read(bufio.NewReader(bytes.NewReader(unhex(t, "06 fe7fffffff"))))
	if err == nil || !strings.Contains(err.Error(), "over the limit") {
		t.Errorf("got %v", err)
	}
}

// FuzzPackets checks that whatever parses means the same once encoded again.
func FuzzPackets(f *testing.F) {
	data := Data{Name: Component("a") + Segment(1), Freshness: time.Second, Content: []byte("x")}.Encode()
	f.Add(unhex(f, fullInterest))
	f.Add(Interest{Name: Command{Verb: Register, Prefix: Component("p")}.Name()}.Encode())
	f.Add(Command{Verb: Register}.Accept())
	f.Add((&Frame{Packet: data, Token: []byte{1}, Nack: Duplicate, Fields: Fields{V: 1, RI: time.Second}}).Append(nil))
	f.Add((&Frame{Packet: data, Sequence: 9, Index: 1, Count: 2}).Append(nil))
	f.Fuzz(func(t *testing.T, wire []byte) {
		if got, err := Read(bufio.NewReader(bytes.NewReader(wire))); err == nil && !bytes.HasPrefix(wire, got) {
			t.Fatalf("read %x", got)
		}
		_ = CheckResponse(wire)
		frame, err := ParseFrame(wire)
		if err != nil || len(frame.Packet) == 0 || frame.Count > 1 && frame.Index > 0 {
			return
		}
		if again, err := ParseFrame(frame.Append(nil)); len(frame.Packet) < MaxSize && (err != nil || !reflect.DeepEqual(again, frame)) {
			t.Fatalf("%+v became %+v, %v", frame, again, err)
		}
		if in, err := ParseInterest(frame.Packet); err == nil {
			_, _ = ParseCommand(in.Name)
			if name, err := ParseName(in.Name.String()); err != nil || name != in.Name {
				t.Fatalf("%s became %s, %v", in.Name, name, err)
			}
			if !in.HasNonce && len(in.Wire) < MaxSize-8 {
				if got, err := in.WithNonce(7); err != nil || got.Nonce != 7 || got.Name != in.Name {
					t.Fatalf("with a nonce: %+v, %v", got, err)
				}
			}
			if in.HopLimit > 0 {
				if got, err := ParseInterest(in.WithHopSpent().Wire); err != nil || got.HopLimit != in.HopLimit-1 {
					t.Fatalf("a hop later: %+v, %v", got, err)
				}
			}
		}
		if d, err := ParseData(frame.Packet); err == nil && len(d.Wire) < MaxSize-64 {
			d.Damaged()
			if got, err := ParseData(d.Encode()); err != nil || got.Damaged() || got.Name != d.Name || !bytes.Equal(got.Content, d.Content) {
				t.Fatalf("%+v became %+v, %v", d, got, err)
			}
		}
	})
}

func FuzzParseName(f *testing.F) {
	f.Add("ndn:/a/%00/v=1/9=.../")
	f.Fuzz(func(t *testing.T, uri string) {
		if name, err := ParseName(uri); err == nil {
			if again, err := ParseName(name.String()); err != nil || again != name {
				t.Fatalf("%s became %s, %v", name, again, err)
			}
		}
	})
}

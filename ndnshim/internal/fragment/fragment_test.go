package fragment

import (
	"bytes"
	"flag"
	"math"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"meshcache/ndnshim/packet"
)

func init() { _ = flag.Set("rapid.seed", "1") } // the command line can still choose another

func TestPiecesFitAndJoinInAnyOrder(t *testing.T) {
	const mtu = 1199
	rapid.Check(t, func(t *rapid.T) {
		s := NewSplitter(mtu)
		s.sequence = math.MaxUint64 - rapid.Uint64Range(0, 20).Draw(t, "before wrapping")
		want := make(map[byte]packet.Frame)
		var wires [][]byte
		for id := range byte(3) {
			frame := packet.Frame{ // with the longest link fields
				Packet: make([]byte, rapid.IntRange(1, packet.MaxSize).Draw(t, "size")),
				Token:  bytes.Repeat([]byte{id}, 32), Nack: packet.NoRoute,
				Fields: packet.Fields{Flags: 0xffff, Hops: 9, V: 9, RI: 1e18, Age: 1e18},
			}
			for i := range frame.Packet {
				frame.Packet[i] = byte(i/7) + id
			}
			want[id] = frame
			for piece := range s.Split(frame) {
				wires = append(wires, piece.Append(nil))
			}
		}
		var j Joiner
		got := make(map[byte]packet.Frame)
		for _, wire := range rapid.Permutation(wires).Draw(t, "order") {
			piece, err := packet.ParseFrame(wire)
			if err != nil || len(wire) > mtu {
				t.Fatalf("piece of %d bytes: %v", len(wire), err)
			}
			if frame, whole, _ := j.Add(piece, 0); whole {
				got[frame.Token[0]] = frame
			}
		}
		if !reflect.DeepEqual(got, want) || len(j.partials) > 0 {
			t.Fatalf("joined %d frames, wrongly or with %d left over", len(got), len(j.partials))
		}
	})
}

func TestALatePieceCompletesNothing(t *testing.T) {
	pieces := slices.Collect(NewSplitter(200).Split(packet.Frame{Packet: make([]byte, 100)}))
	var j Joiner
	_, _, _ = j.Add(pieces[0], 0)
	if _, whole, _ := j.Add(pieces[1], patience); whole {
		t.Error("joined pieces that came too far apart")
	}
}

// FuzzJoiner reads its input as pieces of four bytes: sequence, index, count, size.
func FuzzJoiner(f *testing.F) {
	f.Add([]byte{0, 0, 2, 1, 0, 0, 2, 1, 1, 1, 2, 1})
	f.Add([]byte{0, 0, 2, 200, 1, 1, 2, 200, 5, 0, 3, 1, 6, 1, 2, 1, 9, 9, 2, 1})
	f.Fuzz(func(t *testing.T, script []byte) {
		var j Joiner
		for ; len(script) >= 4; script = script[4:] {
			piece := packet.Frame{Sequence: uint64(script[0]), Index: uint16(script[1]), Count: uint16(script[2])}
			piece.Packet = bytes.Repeat(script[1:2], 32*int(script[3]))
			frame, whole, _ := j.Add(piece, 0)
			if len(j.partials) > maxPartial || len(frame.Packet) > packet.MaxSize {
				t.Fatalf("%d partial packets, and one of %d bytes", len(j.partials), len(frame.Packet))
			}
			if whole && piece.Count > 1 && (!slices.IsSorted(frame.Packet) || len(slices.Compact(frame.Packet)) != int(piece.Count)) {
				t.Fatal("pieces are missing or out of order")
			}
		}
	})
}

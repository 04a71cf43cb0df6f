package survey

import (
	"reflect"
	"testing"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// message lays out the kernel's answer about a peer, and about the path to it.
func message(t testing.TB, plinkState, pathFlags uint8, megabits uint32) []byte {
	attrs := netlink.NewAttributeEncoder()
	attrs.Bytes(unix.NL80211_ATTR_MAC, []byte{2, 0, 0, 0, 0, 7})
	attrs.Bytes(unix.NL80211_ATTR_MPATH_NEXT_HOP, []byte{2, 0, 0, 0, 0, 3})
	attrs.Nested(unix.NL80211_ATTR_STA_INFO, func(info *netlink.AttributeEncoder) error {
		info.Uint8(unix.NL80211_STA_INFO_PLINK_STATE, plinkState)
		info.Uint32(unix.NL80211_STA_INFO_INACTIVE_TIME, 100)
		info.Int8(unix.NL80211_STA_INFO_SIGNAL, -60)
		info.Uint32(unix.NL80211_STA_INFO_AIRTIME_LINK_METRIC, 170)
		info.Nested(unix.NL80211_STA_INFO_TX_BITRATE, func(rate *netlink.AttributeEncoder) error {
			rate.Uint32(unix.NL80211_RATE_INFO_BITRATE32, megabits*10)
			return nil
		})
		return nil
	})
	attrs.Nested(unix.NL80211_ATTR_MPATH_INFO, func(info *netlink.AttributeEncoder) error {
		info.Uint8(unix.NL80211_MPATH_INFO_FLAGS, pathFlags)
		info.Uint8(unix.NL80211_MPATH_INFO_HOP_COUNT, 2)
		info.Uint32(unix.NL80211_MPATH_INFO_METRIC, 340)
		info.Uint32(unix.NL80211_MPATH_INFO_EXPTIME, 4000)
		return nil
	})
	b, err := attrs.Encode()
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func read(b []byte) Radio {
	r := Radio{Paths: map[MAC]Path{}}
	r.addStation(b)
	r.addPath(b)
	return r
}

func TestOnlyWhatIsInUseIsRead(t *testing.T) {
	const peer, relay = 2<<40 | 7, 2<<40 | 3
	want := Radio{Stations: []Station{{MAC: peer, Signal: -60, Bitrate: 54e6, Metric: 170}}, Paths: map[MAC]Path{peer: {relay, 2, 340}}}
	if got := read(message(t, plinkEstablished, unix.NL80211_MPATH_FLAG_ACTIVE, 54)); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if got := read(message(t, 0, unix.NL80211_MPATH_FLAG_RESOLVING, 54)); len(got.Stations)+len(got.Paths) > 0 {
		t.Errorf("got %+v for a peer and a path that are not ready", got)
	}
}

func TestAFastLinkFitsThirtyTwoBits(t *testing.T) {
	if got := read(message(t, plinkEstablished, 0, 2402)).Stations[0].Bitrate; got != maxBitrate {
		t.Errorf("got %d bit/s", got)
	}
}

func FuzzAttributes(f *testing.F) {
	f.Add(message(f, plinkEstablished, unix.NL80211_MPATH_FLAG_ACTIVE, 54))
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, path := range read(b).Paths {
			if path.Hops < 1 {
				t.Fatalf("%+v leads nowhere", path)
			}
		}
	})
}

package survey

import (
	"cmp"
	"encoding/binary"
	"errors"
	"time"

	"github.com/mdlayher/genetlink"
	"github.com/mdlayher/netlink"
	"github.com/mdlayher/wifi"
	"golang.org/x/sys/unix"
)

const (
	plinkEstablished = 4
	// The kernel keeps a vanished peer for half an hour; a real one beacons
	// every second.
	maxSilence   = 8 * time.Second
	radioTimeout = 5 * time.Second

	bitrateUnit = 100_000       // bit/s
	maxBitrate  = 2_000_000_000 // fits an int of 32 bits, as the rates of Wi-Fi 6 may not
)

// Radio is what nl80211 says of the 802.11s interfaces.
type Radio struct {
	Radios   []MAC
	Stations []Station
	Paths    map[MAC]Path // by the far radio; only those in use just now

	interfaces []int
}

// A Station is an established peer.
type Station struct {
	MAC     MAC
	Signal  int    // dBm
	Bitrate int    // bit/s, toward it
	Metric  uint32 // 802.11s airtime; zero if the driver has none
}

// A Path is a route that HWMP chose.
type Path struct {
	NextHop MAC
	Hops    int
	Metric  uint32
}

type radios struct {
	wifi   *wifi.Client
	conn   *genetlink.Conn
	family genetlink.Family
}

// readRadios finds none on a machine without Wi-Fi. The driver may load later,
// so each call tries again.
func (s *Surveyor) readRadios() Radio {
	if s.radios == nil {
		s.radios = openRadios()
		if s.radios == nil {
			return Radio{}
		}
	}
	radio, err := s.radios.read()
	if err != nil {
		s.Close()
	}
	return radio
}

func openRadios() *radios {
	client, err := wifi.New()
	if err != nil {
		return nil
	}
	conn, err := genetlink.Dial(nil)
	if err != nil {
		client.Close()
		return nil
	}
	r := &radios{wifi: client, conn: conn}
	r.family, err = conn.GetFamily(unix.NL80211_GENL_NAME)
	if err != nil {
		r.close()
		return nil
	}
	return r
}

func (r *radios) close() {
	r.wifi.Close()
	r.conn.Close()
}

func (r *radios) read() (Radio, error) {
	radio := Radio{Paths: map[MAC]Path{}}
	deadline := time.Now().Add(radioTimeout)
	err := errors.Join(r.wifi.SetDeadline(deadline), r.conn.SetDeadline(deadline))
	interfaces, listErr := r.wifi.Interfaces()
	for _, ifi := range interfaces {
		if ifi.Type != wifi.InterfaceTypeMeshPoint {
			continue
		}
		radio.interfaces = append(radio.interfaces, ifi.Index)
		radio.Radios = append(radio.Radios, newMAC(ifi.HardwareAddr))
		err = errors.Join(err,
			r.dump(unix.NL80211_CMD_GET_STATION, ifi, radio.addStation),
			r.dump(unix.NL80211_CMD_GET_MPATH, ifi, radio.addPath))
	}
	return radio, errors.Join(err, listErr)
}

func (r *radios) dump(command uint8, ifi *wifi.Interface, add func([]byte)) error {
	attrs := netlink.NewAttributeEncoder()
	attrs.Uint32(unix.NL80211_ATTR_IFINDEX, uint32(ifi.Index))
	data, err := attrs.Encode()
	if err != nil {
		return err
	}
	request := genetlink.Message{Header: genetlink.Header{Command: command, Version: r.family.Version}, Data: data}
	messages, err := r.conn.Execute(request, r.family.ID, netlink.Request|netlink.Dump)
	for _, m := range messages {
		add(m.Data)
	}
	return err
}

// attributes are one level of a message. Those that are absent read as zero.
type attributes map[uint16][]byte

func parse(b []byte) attributes {
	attrs := attributes{}
	if d, err := netlink.NewAttributeDecoder(b); err == nil {
		for d.Next() {
			attrs[d.Type()] = d.Bytes()
		}
	}
	return attrs
}

func (a attributes) number(name uint16) uint32 {
	switch b := a[name]; len(b) {
	case 1:
		return uint32(b[0])
	case 2:
		return uint32(binary.NativeEndian.Uint16(b))
	case 4:
		return binary.NativeEndian.Uint32(b)
	}
	return 0
}

// addStation does without the wifi package's reader, which leaves out the fields
// that only a mesh has, and panics on a short attribute.
func (r *Radio) addStation(b []byte) {
	attrs := parse(b)
	info := parse(attrs[unix.NL80211_ATTR_STA_INFO])
	silence := time.Duration(info.number(unix.NL80211_STA_INFO_INACTIVE_TIME)) * time.Millisecond
	if info.number(unix.NL80211_STA_INFO_PLINK_STATE) != plinkEstablished || silence >= maxSilence {
		return
	}
	rate := parse(info[unix.NL80211_STA_INFO_TX_BITRATE])
	units := cmp.Or(rate.number(unix.NL80211_RATE_INFO_BITRATE32), rate.number(unix.NL80211_RATE_INFO_BITRATE))
	r.Stations = append(r.Stations, Station{
		MAC: newMAC(attrs[unix.NL80211_ATTR_MAC]), Signal: int(int8(info.number(unix.NL80211_STA_INFO_SIGNAL))),
		Bitrate: int(min(units, maxBitrate/bitrateUnit)) * bitrateUnit, Metric: info.number(unix.NL80211_STA_INFO_AIRTIME_LINK_METRIC),
	})
}

func (r *Radio) addPath(b []byte) {
	attrs := parse(b)
	info := parse(attrs[unix.NL80211_ATTR_MPATH_INFO])
	path := Path{
		NextHop: newMAC(attrs[unix.NL80211_ATTR_MPATH_NEXT_HOP]),
		Hops:    int(info.number(unix.NL80211_MPATH_INFO_HOP_COUNT)),
		Metric:  info.number(unix.NL80211_MPATH_INFO_METRIC),
	}
	active := info.number(unix.NL80211_MPATH_INFO_FLAGS)&unix.NL80211_MPATH_FLAG_ACTIVE != 0
	if active && path.Hops > 0 && info.number(unix.NL80211_MPATH_INFO_EXPTIME) > 0 {
		r.Paths[newMAC(attrs[unix.NL80211_ATTR_MAC])] = path
	}
}

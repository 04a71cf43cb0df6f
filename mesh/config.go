package mesh

import (
	"cmp"
	"crypto/pbkdf2"
	"crypto/sha256"
	"errors"
	"fmt"
	"iter"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"meshcache/mesh/internal/secure"
	"meshcache/mesh/plan"
)

const (
	// defaultPort is used for both TCP and UDP.
	defaultPort = 7947
	// DefaultUplinkCost makes the uplink the last resort in a mesh of any usual size.
	DefaultUplinkCost plan.Cost = 32
	// keyCommand prints a good key, also on a stock OpenWrt.
	keyCommand = "head -c 32 /dev/urandom | sha256sum | cut -c 1-64"

	maxAcceptedKeys = 3
	maxName         = 64
	minKeyLength    = 24
	minKeyVariety   = 8
)

// Config holds a node's settings. Only Key is required.
type Config struct {
	Key        Key
	AcceptKeys []Key // honoured too, so that Key can change one node at a time

	Name      string     // for people, and need not be unique; default: the host name
	Address   netip.Addr // to bind to; default: that of Interface
	Interface string     // default: the one that carries the mesh
	Port      uint16     // default: 7947
	Peers     []string   // seeds, as host or host:port

	Gateway    string       // name or address of the node with the uplink; default: found from routes
	UplinkCost plan.Cost    // default: DefaultUplinkCost
	Neighbours []netip.Addr // members one link away, where that cannot be sensed
	StateDir   string       // for the notice log; best the folder of the cache that it governs

	tick      time.Duration // the unit of the node's timers; tests shorten it
	probeGap  time.Duration // of memberlist; tests keep it long, unless somebody is to die
	claimWait time.Duration // for each answer to a claim; tests lengthen it
}

// Hooks are how a node calls its owner. Any may be nil.
type Hooks struct {
	// Holdings yields the id of every object held. It is walked at the start and
	// now and then, which mends whatever Add and Remove were not told.
	Holdings iter.Seq[uint64]
	// Summary returns this node's figures, in MaxSummary bytes at most. It must be quick.
	Summary func() []byte
	// Notice applies a notice, perhaps not for the first time. Calls come one at a
	// time, perhaps before Start returns, and must not call Publish or CatchUp.
	Notice func(notice []byte)
	// Missed stands in for notices that have left the log: it must do the most
	// that any notice could ask.
	Missed func()
	// Datagram receives what Send sent. It must not block, nor keep the payload.
	Datagram func(from ID, payload []byte)
	// Confer answers [Node.Confer]. The stream is closed when it returns.
	Confer func(from ID, conn net.Conn) error
}

// A Key is a venue's secret. It never prints.
type Key struct{ secret secure.Key }

// Format implements fmt.Formatter.
func (Key) Format(f fmt.State, _ rune) { fmt.Fprint(f, "(secret)") }

// ParseKey refuses a key that could be guessed. Space around it is ignored.
func ParseKey(text string) (Key, error) {
	text = strings.TrimSpace(text)
	if flaw := keyFlaw(text); flaw != "" {
		return Key{}, fmt.Errorf("the mesh key is weak: %s; make one with: %s", flaw, keyCommand)
	}
	// Anyone on the LAN can record a packet and guess offline; make that dearer.
	secret, err := pbkdf2.Key(sha256.New, text, []byte("meshcache venue key"), 4096, len(secure.Key{}))
	if err != nil {
		return Key{}, err
	}
	return Key{secure.Key(secret)}, nil
}

func keyFlaw(text string) string {
	letters := []rune(text)
	if len(letters) < minKeyLength {
		return fmt.Sprintf("it has %d characters and needs %d", len(letters), minKeyLength)
	}
	for period := 1; period <= minKeyLength/2; period++ {
		if slices.Equal(letters[period:], letters[:len(letters)-period]) {
			return "it repeats itself"
		}
	}
	slices.Sort(letters)
	if variety := len(slices.Compact(letters)); variety < minKeyVariety {
		return fmt.Sprintf("it has %d different characters and needs %d", variety, minKeyVariety)
	}
	return ""
}

// Validate reports what Start and Configure would refuse.
func (c Config) Validate() error {
	switch {
	case c.Key == Key{} || slices.Contains(c.AcceptKeys, Key{}):
		return errors.New("the mesh needs a key; make one with: " + keyCommand)
	case len(c.AcceptKeys) > maxAcceptedKeys:
		return fmt.Errorf("%d further mesh keys are listed, and the limit is %d", len(c.AcceptKeys), maxAcceptedKeys)
	case c.Address.IsUnspecified() || c.Address.IsMulticast() || c.Address.Zone() != "":
		return fmt.Errorf("mesh address %s is not one that other nodes can reach; name one of this machine's, or leave it out", c.Address)
	case !(c.UplinkCost >= 0):
		return fmt.Errorf("the uplink cost is %v, and must be a positive number of hops", c.UplinkCost)
	}
	for _, peer := range c.Peers {
		if _, _, err := splitPeer(peer, defaultPort); err != nil {
			return err
		}
	}
	return nil
}

func splitPeer(peer string, port uint16) (string, uint16, error) {
	if addr, err := netip.ParseAddr(peer); err == nil {
		return addr.String(), port, nil
	}
	hostPort := peer
	if !strings.Contains(peer, ":") {
		hostPort += ":" + strconv.Itoa(int(port))
	}
	host, digits, err := net.SplitHostPort(hostPort)
	number, portErr := strconv.ParseUint(digits, 10, 16)
	if err != nil || portErr != nil || number == 0 || host == "" || strings.ContainsAny(host, " \t/,") {
		return "", 0, fmt.Errorf("mesh peer %q is not one host or host:port, such as 10.0.0.10", peer)
	}
	return host, uint16(number), nil
}

func (c Config) withDefaults() *Config {
	hostname, _ := os.Hostname() // a node can do without a name
	c.Name = cmp.Or(c.Name, hostname)
	c.Name = strings.ToValidUTF8(c.Name[:min(len(c.Name), maxName)], "")
	c.Address = c.Address.Unmap()
	c.Port = cmp.Or(c.Port, defaultPort)
	c.UplinkCost = cmp.Or(c.UplinkCost, DefaultUplinkCost)
	c.tick = cmp.Or(c.tick, time.Second)
	c.probeGap = cmp.Or(c.probeGap, time.Second)
	c.claimWait = cmp.Or(c.claimWait, claimInterval)
	return &c
}

func (c *Config) keys() []secure.Key {
	keys := []secure.Key{c.Key.secret}
	for _, key := range c.AcceptKeys {
		keys = append(keys, key.secret)
	}
	return keys
}

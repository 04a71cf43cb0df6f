package intercept

import (
	"errors"
	"fmt"
	"slices"

	"github.com/google/nftables"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

const (
	tableName = "meshcache"
	ownerFlag = 2 // NFT_TABLE_F_OWNER, from Linux 5.12
)

// A firewall is the socket that owns the tables.
type firewall struct {
	name   string // of its tables
	nft    *nftables.Conn
	socket *netlink.Conn
	tables []*nftables.Table
}

func openFirewall(name string) (*firewall, error) {
	f := &firewall{name: name}
	var err error
	f.nft, err = nftables.New(nftables.AsLasting(), nftables.WithSockOptions(func(socket *netlink.Conn) error {
		f.socket = socket
		// Every message of a batch is acknowledged at once.
		_ = socket.SetReadBuffer(1 << 20)
		_ = socket.SetWriteBuffer(1 << 20)
		return nil
	}))
	if err != nil {
		return nil, explain("nftables", "kmod-nft-nat", err)
	}
	return f, nil
}

func (f *firewall) close() { _ = f.nft.CloseLasting() }

// install replaces the rules of each table in one transaction. The redirect
// goes in first, so that no packet is taken off the bridge without it.
func (f *firewall) install(r *ruleset) error {
	if err := f.replace(nftables.TableFamilyINet, r.writeRedirect); err != nil {
		return explain("the redirect", "kmod-nft-nat", err)
	}
	if r.bridged() || len(f.tables) > 1 {
		if err := f.replace(nftables.TableFamilyBridge, r.writeBridge); err != nil {
			return explain("the bridge rules", "kmod-nft-bridge", err)
		}
	}
	return nil
}

// setAdmission changes one rule in each table, which is far quicker than install.
func (f *firewall) setAdmission(a admission) error {
	for _, table := range f.tables {
		(&batch{nft: f.nft, table: table}).writeAdmission(a)
	}
	return f.flush()
}

func explain(what, module string, err error) error {
	if errors.Is(err, unix.EPERM) {
		return fmt.Errorf("cannot set up %s: that needs root or CAP_NET_ADMIN, and no other meshcache intercepting: %w", what, err)
	}
	return fmt.Errorf("cannot set up %s, which needs Linux 5.12 and %s: %w", what, module, err)
}

func (f *firewall) replace(family nftables.TableFamily, write func(*batch)) error {
	at := slices.IndexFunc(f.tables, func(t *nftables.Table) bool { return t.Family == family })
	if at < 0 {
		if err := f.createOwned(family); err != nil {
			return err
		}
		at, f.tables = len(f.tables), append(f.tables, &nftables.Table{Name: f.name, Family: family})
	}
	b := &batch{nft: f.nft, table: f.tables[at]}
	f.nft.FlushTable(b.table)
	write(b)
	return errors.Join(b.err, f.flush())
}

// flush gives the first refusal of a batch. The kernel also refuses all that
// depends on what it has refused, which would fill the log with the same words.
func (f *firewall) flush() error {
	err := f.nft.Flush()
	if first, ok := errors.AsType[*netlink.OpError](err); ok {
		return first
	}
	return err
}

// createOwned is written out because the library sends no table flags.
func (f *firewall) createOwned(family nftables.TableFamily) error {
	attributes, err := netlink.MarshalAttributes([]netlink.Attribute{
		{Type: unix.NFTA_TABLE_NAME, Data: []byte(f.name + "\x00")},
		{Type: unix.NFTA_TABLE_FLAGS, Data: []byte{0, 0, 0, ownerFlag}},
	})
	if err != nil {
		return err
	}
	subsystem := []byte{unix.AF_UNSPEC, unix.NFNETLINK_V0, 0, unix.NFNL_SUBSYS_NFTABLES}
	_, err = f.socket.SendMessages([]netlink.Message{
		{Header: netlink.Header{Type: unix.NFNL_MSG_BATCH_BEGIN, Flags: netlink.Request}, Data: subsystem},
		{
			Header: netlink.Header{
				Type:  unix.NFNL_SUBSYS_NFTABLES<<8 | unix.NFT_MSG_NEWTABLE,
				Flags: netlink.Request | netlink.Acknowledge | netlink.Create | netlink.Excl,
			},
			Data: append([]byte{byte(family), unix.NFNETLINK_V0, 0, 0}, attributes...),
		},
		{Header: netlink.Header{Type: unix.NFNL_MSG_BATCH_END, Flags: netlink.Request}, Data: subsystem},
	})
	if err == nil {
		_, err = f.socket.Receive()
	}
	return err
}

// intact guards against a kernel that lets an owned table go after all.
func (f *firewall) intact() bool {
	present, err := f.nft.ListTables()
	return err == nil && !slices.ContainsFunc(f.tables, func(own *nftables.Table) bool {
		return !slices.ContainsFunc(present, func(t *nftables.Table) bool { return t.Name == own.Name && t.Family == own.Family })
	})
}

package fleet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"golang.org/x/crypto/ssh"
)

const (
	maxAddresses = 1024 // four times what a mesh holds
	maxVisits    = 32   // at one time
)

var (
	errStranger = errors.New("its host key is new")
	errRevoked  = errors.New("its host key is revoked")
)

// A lead is an address at which there should be an AP.
type lead struct {
	address, name string
	rostered      bool
	approved      ssh.PublicKey // a new key that the organiser has accepted

	// What a visit found.
	key     ssh.PublicKey
	ap      *ap
	others  []member
	listing error // why there are no others
	err     error
}

// survey finds the APs in waves: those that are known, then those that they name.
// If settled, it first waits for any change that is on trial.
func (r *run) survey(ctx context.Context, settled bool) error {
	var leads []*lead
	follow := func(address, name string) {
		if len(leads) < maxAddresses && !slices.ContainsFunc(leads, func(l *lead) bool { return l.address == address }) {
			leads = append(leads, &lead{address: address, name: name})
		}
	}
	for _, e := range r.roster.entries {
		if !e.revoked {
			follow(e.address, e.name)
		}
	}
	for _, l := range leads {
		l.rostered = true
	}
	for _, address := range r.Addresses {
		follow(withPort(strings.TrimPrefix(address, "root@"), r.Port), "")
	}
	if gateway := r.gatewayAddress(); gateway != "" && len(leads) == 0 {
		follow(withPort(gateway, r.Port), "")
	}
	if len(leads) == 0 {
		return errors.New("no AP is known yet; name one by its address, or name the venue's folder with -folder")
	}
	for visited := 0; visited < len(leads); {
		wave := leads[visited:]
		visited = len(leads)
		r.visitAll(ctx, wave, settled)
		r.visitAll(ctx, r.approve(wave), settled)
		for _, l := range wave {
			r.admit(l)
			for _, m := range l.others {
				if addr, err := netip.ParseAddr(m.Address); err == nil && addr.IsGlobalUnicast() {
					follow(withPort(m.Address, r.Port), listedName(m.Name))
				}
			}
		}
	}
	sortByName(r.aps)
	r.noteAbsent(leads)
	return errors.Join(ctx.Err(), r.roster.save())
}

// inParallel calls work for each item, at most limit at a time and in their order.
func inParallel[T any](items []T, limit int, work func(T)) {
	var running sync.WaitGroup
	slots := make(chan struct{}, limit)
	for _, item := range items {
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			work(item)
		})
	}
	running.Wait()
}

func (r *run) visitAll(ctx context.Context, leads []*lead, settled bool) {
	inParallel(leads, maxVisits, func(l *lead) { l.err = r.visit(ctx, l, settled) })
}

func (r *run) visit(ctx context.Context, l *lead, settled bool) error {
	client, err := r.login.dial(ctx, l.address, func(remote net.Addr, key ssh.PublicKey) error {
		l.key = key
		return r.trust(l, remote)
	})
	if err != nil {
		return err
	}
	a := &ap{login: r.login, address: l.address, key: l.key, client: client}
	if settled {
		// A trial whose guard was killed is undone here, or the next boot would do it.
		_, err = a.exec(ctx, jobTimeout, fmt.Sprintf(
			"exec 9>%s; flock 9; [ ! -f %s ] || { sh %[2]s; /etc/init.d/meshcache reload 9>&-; }; true", lockPath, undoPath), nil)
	}
	if err == nil {
		err = a.inspect(ctx)
	}
	if err != nil {
		a.hangUp()
		return err
	}
	l.ap = a
	l.others, l.listing = a.members(ctx)
	return nil
}

func (r *run) trust(l *lead, remote net.Addr) error {
	switch standing := r.roster.judge(l.address, l.key); {
	case standing == revoked:
		return errRevoked
	case standing == trusted:
		return nil
	case standing == changed:
		return fmt.Errorf("its host key has changed, to %s; if that AP was flashed again or replaced, remove its line from %s",
			ssh.FingerprintSHA256(l.key), r.roster.path)
	case l.approved != nil && sameKey(l.approved, l.key), r.login.userHosts != nil && r.login.userHosts(l.address, remote, l.key) == nil:
		return nil
	}
	return fmt.Errorf("%w, %s; if this AP is yours, run again with -accept-new", errStranger, ssh.FingerprintSHA256(l.key))
}

// approve asks once about all the new host keys of a wave, and returns the leads to visit again.
func (r *run) approve(wave []*lead) []*lead {
	strangers := slices.DeleteFunc(slices.Clone(wave), func(l *lead) bool { return !errors.Is(l.err, errStranger) })
	if len(strangers) == 0 || !r.AcceptNew && !r.canAsk() {
		return nil
	}
	for _, l := range strangers {
		r.say(fmt.Sprintf("New host key: %s %s", ssh.FingerprintSHA256(l.key), label(l.name, l.address)))
		l.approved = l.key
	}
	if !r.AcceptNew && !r.agrees("Each will be given the venue's secrets. Are they all yours?") {
		return nil
	}
	return strangers
}

func (a *ap) inspect(ctx context.Context) error {
	answer, err := a.ask(ctx, `cat /proc/sys/kernel/random/boot_id || echo
		[ ! -f /etc/openwrt_release ] || . /etc/openwrt_release; echo "$DISTRIB_ARCH"
		if command -v apk >/dev/null; then echo apk; else echo ipk; fi
		cat `+configPath+` 2>/dev/null; true`)
	if err != nil {
		return err
	}
	facts := strings.SplitN(answer, "\n", 4)
	if len(facts) < 4 || facts[2] != "apk" && facts[2] != "ipk" {
		return errors.New("its shell does not answer as OpenWrt's does")
	}
	a.boot, a.arch, a.format, a.config = facts[0], facts[1], facts[2], facts[3]
	a.status, a.silence = a.askStatus(ctx)
	if _, refused := errors.AsType[refusal](a.silence); refused {
		return nil
	}
	return a.silence
}

// admit takes an AP once, however many addresses it has.
func (r *run) admit(l *lead) {
	switch a := l.ap; {
	case a == nil:
	case slices.ContainsFunc(r.aps, func(b *ap) bool { return sameKey(a.key, b.key) && a.boot == b.boot }):
		a.hangUp()
	default:
		a.entry = r.roster.note(a.address, a.key, a.name())
		r.aps = append(r.aps, a)
	}
}

// noteAbsent lists each AP once, whether the roster, an address or only a name tells of it.
func (r *run) noteAbsent(leads []*lead) {
	names, addresses := map[string]bool{}, map[string]bool{}
	for _, e := range r.roster.entries {
		names[e.name] = true
		if e.revoked || e.reached {
			continue
		}
		why := "another AP has its address now; name its new one"
		if at := slices.IndexFunc(leads, func(l *lead) bool { return l.address == e.address }); at >= 0 && leads[at].err != nil {
			why = leads[at].err.Error()
		}
		addresses[e.address], r.absent = true, append(r.absent, absence{label(e.name, e.address), why})
	}
	listed := false
	for _, l := range leads {
		names[l.name], listed = true, listed || l.others != nil
		// Silence at the former address of an AP that has moved, or is revoked, is as it should be.
		expected := errors.Is(l.err, errRevoked) || l.key == nil && (l.rostered || r.roster.revokedAt(l.address))
		if l.err != nil && !addresses[l.address] && !expected {
			r.absent = append(r.absent, absence{label(l.name, l.address), l.err.Error()})
		}
	}
	for _, l := range leads {
		if l.ap == nil || l.ap.status == nil {
			continue
		}
		if l.listing != nil && !listed && l.ap.status.neighbours() >= len(r.aps) {
			listed, r.absent = true, append(r.absent, absence{"the neighbours of " + l.ap.String(), l.listing.Error() + "; name them by their addresses"})
		}
		for _, name := range l.ap.status.Mesh.Down {
			if name = listedName(name); !names[name] {
				names[name], r.absent = true, append(r.absent, absence{name, "it has left the mesh; if it is running, name its address"})
			}
		}
	}
}

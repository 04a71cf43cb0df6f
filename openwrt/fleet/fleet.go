// Package fleet runs a venue's access points as one, from the organiser's laptop.
//
// All is done over ssh, with what a stock OpenWrt has. The agent takes no part
// but to give its status, so no AP has any power over another. A change goes:
//
//  1. The survey asks the APs that are known for the others, and logs in to each.
//  2. The change is checked, on the laptop and then on every AP, and shown.
//  3. The rollout gives it to one AP, and then to a few at a time.
//  4. Each AP must prove healthy. One with a new config that is not told so in
//     time goes back by itself; see ap.sh.
package fleet

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"

	"golang.org/x/term"
)

// A Venue says where the APs are, and how to work on them. Each of its methods
// is safe to repeat, and fails with the names of the APs that it did not reach.
type Venue struct {
	Folder    string   // as "cross venue" writes it; default: that of Config, or dist/venue
	Config    string   // default: meshcache.conf in Folder
	Addresses []string // of APs, as host or host:port; needed only until one is known

	Port      int    // of ssh; default: 22
	Identity  string // a private key to log in with
	Password  string // root's; default: the one in Folder
	AcceptNew bool   // trust the host key of an AP that is new, without asking

	DryRun   bool          // show what would change, and stop
	Yes      bool          // do not ask before a change
	Parallel int           // APs that change at one time; default: 3
	Patience time.Duration // for an AP to prove healthy; default: a minute

	Output   io.Writer
	Terminal *os.File // where questions are answered, if it is a terminal
}

// A run is one command under way.
type run struct {
	Venue
	roster *roster
	login  *login

	aps     []*ap     // that were reached
	absent  []absence // that were not
	talking sync.Mutex
}

// An absence is an AP that could not be reached, and why.
type absence struct{ who, why string }

func (v Venue) begin() (*run, error) {
	r := &run{Venue: v}
	r.Port, r.Parallel, r.Patience = cmp.Or(v.Port, 22), cmp.Or(v.Parallel, 3), cmp.Or(v.Patience, time.Minute)
	switch {
	case r.Port < 1 || r.Port > 65535:
		return nil, fmt.Errorf("-port is %d, and must be from 1 to 65535", r.Port)
	case r.Parallel < 1:
		return nil, fmt.Errorf("-parallel is %d, and must be 1 or more", r.Parallel)
	case r.Patience < minPatience:
		return nil, fmt.Errorf("-patience is %v, and an AP needs %v to prove healthy", r.Patience, minPatience)
	}
	err := r.findFolder()
	if err != nil {
		return nil, err
	}
	r.roster, err = readRoster(r.inFolder(rosterName))
	if err != nil {
		return nil, err
	}
	r.login, err = newLogin(r)
	return r, err
}

// end hangs up, and adds the absent APs to what else went wrong.
func (r *run) end(failure error) error {
	for _, a := range r.aps {
		a.hangUp()
	}
	if len(r.absent) == 0 {
		return failure
	}
	text := "Could not reach " + count(len(r.absent), "AP") + ":"
	for _, a := range r.absent {
		text += "\n  " + plain(a.who) + ": " + plain(a.why)
	}
	return errors.Join(failure, errors.New(text))
}

func (r *run) say(line string) {
	r.talking.Lock()
	defer r.talking.Unlock()
	fmt.Fprintln(r.Output, line)
}

func (r *run) canAsk() bool { return r.Terminal != nil && term.IsTerminal(int(r.Terminal.Fd())) }

func (r *run) agrees(question string) bool {
	fmt.Fprint(r.Output, question, " [y/N] ")
	answer, _ := bufio.NewReader(r.Terminal).ReadString('\n')
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes"
}

func (r *run) askSecret(question string) ([]byte, error) {
	fmt.Fprint(r.Output, question, ": ")
	defer fmt.Fprintln(r.Output)
	return term.ReadPassword(int(r.Terminal.Fd()))
}

// mayChange is asked once the change has been shown. A script is not asked.
func (r *run) mayChange() (bool, error) {
	switch {
	case r.DryRun:
		r.say("This was a dry run, and nothing was changed.")
		return false, nil
	case !r.Yes && r.canAsk() && !r.agrees("Go ahead?"):
		return false, errors.New("nothing was changed")
	}
	return true, nil
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// plain makes what an AP said safe for a terminal, and one line.
func plain(text string) string {
	var safe strings.Builder
	for _, r := range strings.ReplaceAll(strings.TrimSpace(text), "\n", "; ") {
		if unicode.IsGraphic(r) {
			safe.WriteRune(r)
		} else {
			safe.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return safe.String()
}

// quote suits both the shell and UCI.
func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

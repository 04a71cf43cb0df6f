package rig

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// An Agent is a "meshcache run" process. Its log is shown if the test fails.
type Agent struct {
	Host       *Host
	ConfigPath string
	CacheDir   string
	Env        []string // added at each Start
	Program    []string // if not nil, what runs in place of this machine's build
	Core       string   // if not "", the only one that it may run on
	Arch       string   // if not "", the GOARCH to build it for, which this machine must be able to run
	// Proxy and StatusAddress are where it listens, as of the last Start.
	Proxy, StatusAddress string

	t       testing.TB
	logPath string
	cmd     *exec.Cmd
	exited  chan struct{}
	client  http.Client
}

// NewAgent writes a config and starts nothing yet. The config continues a main
// section that has free ports and a cache folder, which it may override.
func NewAgent(t testing.TB, host *Host, config string) *Agent {
	t.Helper()
	dir := t.TempDir()
	a := &Agent{
		Host: host, ConfigPath: filepath.Join(dir, "config"), CacheDir: filepath.Join(dir, "cache"),
		t: t, logPath: filepath.Join(dir, "log"), client: http.Client{Transport: host.Transport(t, ""), Timeout: patience},
	}
	a.WriteConfig(config)
	t.Cleanup(func() {
		if a.cmd != nil {
			a.Stop(syscall.SIGKILL)
		}
		if log := a.Log(); t.Failed() || strings.Contains(log, "crashed") || strings.Contains(log, "panic:") {
			t.Errorf("the log of %s:\n%s", a.ConfigPath, log[max(len(log)-6000, 0):])
		}
	})
	return a
}

// StartAgent is NewAgent and Start.
func StartAgent(t testing.TB, host *Host, config string) *Agent {
	t.Helper()
	a := NewAgent(t, host, config)
	a.Start()
	return a
}

// WriteConfig replaces the config, which continues as for [NewAgent].
func (a *Agent) WriteConfig(config string) {
	a.t.Helper()
	Must(a.t, os.WriteFile(a.ConfigPath, fmt.Appendf(nil, `config meshcache 'main'
	option listen '127.0.0.1:0'
	option status_listen '127.0.0.1:0'
	option cache_dir '%s'
%s
`, a.CacheDir, config), 0o600))
}

var listening = regexp.MustCompile(`msg=listening for=(\w+) address=(\S+)`)

// Start returns when the agent serves, with its rules in place.
func (a *Agent) Start() {
	a.t.Helper()
	log, err := os.OpenFile(a.logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	Must(a.t, err)
	defer log.Close()
	before := len(a.Log())
	args := slices.Clone(a.Program)
	if args == nil {
		args = []string{binaryFor(a.t, "meshcache", a.Arch)}
	}
	args = append(args, "run", "-config", a.ConfigPath)
	if a.Core != "" {
		args = append([]string{"taskset", "-c", a.Core}, args...)
	}
	cmd, exited := a.Host.Command(args[0], args[1:]...), make(chan struct{})
	cmd.Stderr, cmd.Env = log, append(cmd.Env, a.Env...)
	Must(a.t, cmd.Start())
	a.cmd, a.exited = cmd, exited
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	Eventually(a.t, "the agent runs", func() bool {
		select {
		case <-exited:
			a.t.Fatal("the agent has exited")
		default:
		}
		return strings.Contains(a.Log()[before:], "msg=running")
	})
	for _, match := range listening.FindAllStringSubmatch(a.Log()[before:], -1) {
		address := strings.Replace(match[2], "[::]", "127.0.0.1", 1)
		switch match[1] {
		case "listen":
			a.Proxy = address
		case "status_listen":
			a.StatusAddress = address
		}
	}
}

// PID returns the process id.
func (a *Agent) PID() int { return a.cmd.Process.Pid }

// Signal sends a signal.
func (a *Agent) Signal(signal syscall.Signal) { Must(a.t, a.cmd.Process.Signal(signal)) }

// Stop sends a signal, waits for the end, and returns the exit code.
func (a *Agent) Stop(signal syscall.Signal) int {
	_ = a.cmd.Process.Signal(signal)
	<-a.exited
	code := a.cmd.ProcessState.ExitCode()
	a.cmd = nil
	return code
}

// Reload writes a config, sends SIGHUP, and reports whether it was accepted.
func (a *Agent) Reload(config string) (accepted bool) {
	a.t.Helper()
	a.WriteConfig(config)
	before := len(a.Log())
	a.Signal(syscall.SIGHUP)
	Eventually(a.t, "the config is read", func() bool { return strings.Contains(a.Log()[before:], "reloaded") })
	return !strings.Contains(a.Log()[before:], "not reloaded")
}

// Log returns all that the agent has logged.
func (a *Agent) Log() string {
	log, _ := os.ReadFile(a.logPath)
	return string(log)
}

// Client returns a client that uses the agent as its explicit proxy.
func (a *Agent) Client() *http.Client {
	transport := a.Host.Transport(a.t, "")
	transport.Proxy = http.ProxyURL(&url.URL{Scheme: "http", Host: a.Proxy})
	return &http.Client{Transport: transport}
}

// GetJSON decodes an answer of the status listener.
func (a *Agent) GetJSON(path string, into any) {
	a.t.Helper()
	response, err := a.client.Get("http://" + a.StatusAddress + path)
	Must(a.t, err)
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		a.t.Fatalf("%s: %s", path, response.Status)
	}
	Must(a.t, json.NewDecoder(response.Body).Decode(into))
}

// Status is the part of /api/v1/status that most tests need.
type Status struct {
	Name     string
	Healthy  bool
	Problems []struct{ Part, Text string }
	Requests struct{ Hit, Peer, Miss, Pass, Error int }
	Bytes    struct{ Uplink int64 }
	Store    struct {
		Objects int
		Bytes   int64
		OnDisk  bool `json:"on_disk"`
		Problem string
	}
	Mesh struct {
		Members []struct {
			Name string
			Hops int
		}
	}
	Intercept struct {
		Ports         []struct{ Name, Bridge string }
		SiteAddresses []string `json:"site_addresses"`
		Problem       string
	}
}

// Status asks the agent.
func (a *Agent) Status() (s Status) {
	a.t.Helper()
	a.GetJSON("/api/v1/status", &s)
	return s
}

// ProcValue returns a number from a file of /proc/PID, such as VmHWM (in KiB)
// from "status".
func ProcValue(t testing.TB, pid int, file, name string) int64 {
	t.Helper()
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, file))
	Must(t, err)
	_, rest, _ := strings.Cut("\n"+string(text), "\n"+name+":")
	n, err := strconv.ParseInt(strings.Fields(rest + " ?")[0], 10, 64)
	Must(t, err)
	return n
}

package fleet

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"
)

// A status is the part of "meshcache status -json" that matters here.
type status struct {
	Name        string
	Version     string
	Uptime      int64  `json:"uptime_seconds"`
	ConfigSum   string `json:"config_sha256"` // of the file in force; version 1 has none
	ReloadError string `json:"reload_error"`
	Problems    []problem
	Requests    struct{ Hit, Peer, Miss, Pass, Error uint64 }
	Sites       []siteStatus
	Mesh        struct {
		Members []member
		Down    []string
		Control struct{ Received uint64 } `json:"control_bytes"` // only what bears the key
	}
}

type problem struct{ Part, Severity, Text string }

type siteStatus struct {
	Name, Problem string
	Warning       string // why browsers would refuse its certificate
	Expires       time.Time
}

type member struct{ Name, Address string }

// neighbours counts the other APs that are up.
func (s *status) neighbours() int {
	if s == nil {
		return 0
	}
	return max(len(s.Mesh.Members)-1, 0)
}

func (a *ap) askStatus(ctx context.Context) (*status, error) {
	answer, err := a.ask(ctx, "meshcache status -json")
	if err != nil {
		return nil, err
	}
	s := new(status)
	if err := json.Unmarshal([]byte(answer), s); err != nil {
		return nil, refusal("its status cannot be read: " + err.Error())
	}
	return s, nil
}

// members returns the APs that this one sees, with their addresses.
func (a *ap) members(ctx context.Context) ([]member, error) {
	switch {
	case a.status.neighbours() == 0:
		return nil, nil
	case slices.ContainsFunc(a.status.Mesh.Members, func(m member) bool { return m.Address != "" }):
		return a.status.Mesh.Members, nil
	}
	return a.membersByAPI(ctx)
}

// membersByAPI is for version 1, which gives addresses only at its status listener.
func (a *ap) membersByAPI(ctx context.Context) ([]member, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	if err := a.connect(ctx); err != nil {
		return nil, err
	}
	main := sectionOf(parseLeniently(a.config), "meshcache")
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://localhost/api/v1/venue", nil)
	if err != nil {
		return nil, err
	}
	if token := value(main, "admin_token"); token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	client := a.client
	response, err := (&http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return client.DialContext(ctx, "tcp", listenerAddress(value(main, "status_listen")))
	}}).RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("its status_listen does not answer: %w", err)
	}
	defer response.Body.Close()
	var venue struct{ Nodes []member }
	if err := json.NewDecoder(io.LimitReader(response.Body, maxAnswer)).Decode(&venue); err != nil || len(venue.Nodes) == 0 {
		return nil, fmt.Errorf("its status_listen answers with %d, and no APs", response.StatusCode)
	}
	return venue.Nodes, nil
}

// listenerAddress returns where the AP itself reaches a listener of its config.
func listenerAddress(option string) string {
	if option == "" {
		option = "8090"
	}
	host, port, err := net.SplitHostPort(option)
	if err != nil {
		host, port = "", option
	}
	if slices.Contains([]string{"", "*", "0.0.0.0", "::", "localhost"}, strings.ToLower(host)) {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, port)
}

package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"syscall"
	"time"

	"meshcache/agent/internal/config"
)

const (
	dialTimeout = 3 * time.Second
	// answerTimeout allows for a purge of a large cache on a slow AP.
	answerTimeout = 2 * time.Minute
	getTimeout    = 10 * time.Second
	maxFailure    = 64 << 10
)

// ErrNotRunning is wrapped by the error of a call that found no agent.
var ErrNotRunning = errors.New("meshcache is not running")

// A Client calls the agent that runs from a config file on this machine.
type Client struct {
	host  string
	token string
	http  http.Client
}

// Connect finds the agent: at the owner's socket, or else at the config's
// status_listen with its admin_token.
func Connect(ctx context.Context, configPath string) (*Client, error) {
	if conn, err := dialAsOwner(ctx, configPath); err == nil {
		_ = conn.Close()
		return newClient("localhost", "", func(ctx context.Context) (net.Conn, error) { return dialAsOwner(ctx, configPath) }), nil
	}
	c, err := config.Load(configPath)
	if err != nil {
		return nil, err
	}
	address := c.StatusListen
	if address.Port() == 0 {
		return nil, fmt.Errorf("%w from this config, or it runs as another user and has no fixed status_listen", ErrNotRunning)
	}
	if address.Addr().IsUnspecified() {
		address = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), address.Port())
	}
	return newClient(address.String(), c.AdminToken, func(ctx context.Context) (net.Conn, error) {
		return (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", address.String())
	}), nil
}

func newClient(host, token string, dial func(context.Context) (net.Conn, error)) *Client {
	return &Client{host, token, http.Client{Transport: &http.Transport{
		DialContext:       func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx) },
		DisableKeepAlives: true, ResponseHeaderTimeout: answerTimeout,
	}}}
}

// Do makes a call, and returns its body as it comes. The caller closes that. A
// refusal is a [*Failure].
func (c *Client) Do(ctx context.Context, method, path string, body io.Reader) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://localhost"+path, body)
	if err != nil {
		return nil, err
	}
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := c.http.Do(request)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return nil, fmt.Errorf("%w: nothing listens on %s; start it, or name its config with -config", ErrNotRunning, c.host)
	} else if cause, failed := errors.AsType[*url.Error](err); failed {
		return nil, fmt.Errorf("meshcache at %s does not answer: %w", c.host, cause.Err)
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	failure := &Failure{Status: response.StatusCode}
	if json.NewDecoder(io.LimitReader(response.Body, maxFailure)).Decode(failure) != nil || failure.Reason == "" {
		failure.Reason = fmt.Sprintf("%s answers %s with %d; is it this version of meshcache?", c.host, path, response.StatusCode)
	}
	if failure.Status == http.StatusUnauthorized {
		failure.Reason = "meshcache at " + c.host + " wants its admin_token; name the config that it runs from with -config"
	}
	return nil, failure
}

// Get reads a route.
func Get[Answer any](ctx context.Context, c *Client, path string) (Answer, error) {
	ctx, cancel := context.WithTimeout(ctx, getTimeout)
	defer cancel()
	return call[Answer](ctx, c, http.MethodGet, path, nil)
}

// Delete removes what a route names.
func Delete(ctx context.Context, c *Client, path string) error {
	_, err := call[struct{}](ctx, c, http.MethodDelete, path, nil)
	return err
}

// Post sends a body to a route.
func Post[Answer, Body any](ctx context.Context, c *Client, path string, body Body) (answer Answer, err error) {
	encoded, err := json.Marshal(body)
	if err != nil {
		return answer, err
	}
	return call[Answer](ctx, c, http.MethodPost, path, bytes.NewReader(encoded))
}

func call[Answer any](ctx context.Context, c *Client, method, path string, body io.Reader) (answer Answer, err error) {
	stream, err := c.Do(ctx, method, path, body)
	if err != nil {
		return answer, err
	}
	defer stream.Close()
	if err := json.NewDecoder(stream).Decode(&answer); err != nil {
		return answer, fmt.Errorf("the answer of %s to %s is not meshcache's: %w", c.host, path, err)
	}
	return answer, nil
}

package config

import (
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

func parsePort(text string) (uint16, error) {
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil || port == 0 {
		return 0, fmt.Errorf("%q is not a port; write a number from 1 to 65535", text)
	}
	return uint16(port), nil
}

// parseListener takes a bare port as loopback, and ":port" as every address.
func parseListener(text string) (netip.AddrPort, error) {
	full := strings.ToLower(text)
	switch host, port, found := strings.Cut(full, ":"); {
	case full == "off":
		return netip.AddrPort{}, nil
	case !found:
		full = "127.0.0.1:" + host
	case host == "localhost":
		full = "127.0.0.1:" + port
	case host == "" || host == "*":
		full = "0.0.0.0:" + port
	}
	address, err := netip.ParseAddrPort(full)
	if err != nil {
		return address, fmt.Errorf("%q is not an address and port; write one like 127.0.0.1:3128, [::1]:3128 or :3128, or off", text)
	}
	return address, nil
}

func parseAddress(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	if err != nil {
		return addr, fmt.Errorf("%q is not an IP address; write one like 10.0.0.13, with no port or prefix length", text)
	}
	return addr.Unmap(), nil
}

func parsePrefix(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil && addr.Zone() == "" {
		return netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil || prefix.Addr().Is4In6() {
		return prefix, fmt.Errorf("%q is not an address or range; write one like 10.1.0.5 or 10.1.0.0/16", text)
	}
	return prefix.Masked(), nil
}

func parsePeer(text string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = text, "1"
	}
	_, notAddress := netip.ParseAddr(host)
	_, notName := parseHost(host)
	if _, notPort := parsePort(port); notPort != nil || notAddress != nil && notName != nil {
		return "", fmt.Errorf("%q is not a host; write one like 10.0.0.10 or 10.0.0.10:7947", text)
	}
	return text, nil
}

func parseInterface(text string) (string, error) {
	if len(text) > 15 || strings.ContainsAny(text, "/:* \t") {
		return "", fmt.Errorf("%q is not an interface name; write one as \"ip link\" shows it, like phy0-ap0", text)
	}
	return text, nil
}

const hostCharacters = "abcdefghijklmnopqrstuvwxyz0123456789.-_"

func parseHost(text string) (string, error) {
	host := strings.TrimSuffix(strings.ToLower(text), ".")
	if host == "" || len(host) > 253 || strings.Trim(host, hostCharacters) != "" {
		return "", fmt.Errorf("%q is not a host name; write one like app.expo.example, with no scheme, port or *, and in its xn-- form if it has accents", text)
	}
	return host, nil
}

func parseHostPattern(text string) (string, error) {
	if _, err := parseHost(strings.ReplaceAll(text, "*", "x")); err != nil || strings.HasPrefix(text, ".") {
		return "", fmt.Errorf("%q is not a host pattern; write one like dl.example.com or *.example.com, with no scheme or port", text)
	}
	return strings.TrimSuffix(strings.ToLower(text), "."), nil
}

func parsePathPattern(text string) (string, error) {
	if text[0] != '/' && text[0] != '*' || strings.Contains(text, "?") {
		return "", fmt.Errorf("%q is not a path pattern; write one like /videos/* or *.deb, with no query", text)
	}
	return text, nil
}

func parseKey(text string) (string, error) {
	key, err := parseHost(text)
	if err != nil {
		return "", fmt.Errorf("%q is not a key; write a word of letters, digits, dots and dashes", text)
	}
	return key, nil
}

func parseOrigin(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "" || u.User != nil ||
		u.RawQuery != "" || u.Fragment != "" {
		return nil, fmt.Errorf("%q is not an origin; write one like https://origin.expo.example", text)
	}
	return &url.URL{Scheme: u.Scheme, Host: strings.ToLower(u.Host), Path: strings.TrimRight(u.Path, "/")}, nil
}

package main

import (
	"context"
	"fmt"
	"net"
	"slices"
	"syscall"
	"time"
)

// Of RFC 2131.
const (
	flagsAt, offeredAt, serverAt, macAt, optionsAt = 10, 16, 20, 28, 240
	discover, offer, request, acknowledge          = 1, 2, 3, 5
	wantedOption, typeOption, serverOption         = 50, 53, 54
)

// lease asks DHCP for an address for each visitor, until one gets none.
func lease(device string, visitors int) {
	config := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) error {
		return c.Control(func(fd uintptr) { check(syscall.BindToDevice(int(fd), device)) })
	}}
	conn := must(config.ListenPacket(context.Background(), "udp4", ":68"))
	send := func(mac []byte, options ...byte) {
		message := make([]byte, optionsAt)
		copy(message, []byte{1, 1, 6, 0})
		copy(message[4:], mac[2:]) // the transaction
		message[flagsAt] = 0x80    // answer by broadcast
		copy(message[macAt:], mac)
		copy(message[optionsAt-4:], []byte{99, 130, 83, 99})
		must(conn.WriteTo(append(append(message, options...), 255), &net.UDPAddr{IP: net.IPv4bcast, Port: 67}))
	}
	leased, answer := map[string]bool{}, make([]byte, 1500)
	defer func() { fmt.Println("leased", len(leased)) }()
	for asked := 0; len(leased) < visitors; {
		for ; asked < min(len(leased)+wave, visitors); asked++ {
			send(macOf(asked), typeOption, 1, discover)
		}
		check(conn.SetReadDeadline(time.Now().Add(patience)))
		if _, _, err := conn.ReadFrom(answer); err != nil {
			return
		}
		mac, address, server := answer[macAt:macAt+6], answer[offeredAt:offeredAt+4], answer[serverAt:serverAt+4]
		switch kind := answer[optionsAt+2]; kind { // dnsmasq puts the type first
		case offer:
			send(mac, slices.Concat([]byte{typeOption, 1, request, wantedOption, 4}, address, []byte{serverOption, 4}, server)...)
		case acknowledge:
			leased[string(address)] = true
		default: // two were offered one address
			send(mac, typeOption, 1, discover)
		}
	}
}

// Command crowd plays many visitors on one interface of a test machine.
//
//	crowd ping   INTERFACE GATEWAY_MAC GATEWAY_ADDRESS ADDRESSES
//	crowd lease  INTERFACE VISITORS
//	crowd browse FIRST_ADDRESS VISITORS SERVER NAME REQUESTS RATE
package main

import (
	"log"
	"net"
	"net/netip"
	"os"
	"strconv"
	"time"
)

const (
	// A wave of visitors is answered before the next begins, so that a slow machine loses none.
	wave     = 50
	patience = 20 * time.Second
)

func main() {
	log.SetFlags(0)
	args := os.Args[2:]
	number := func(i int) int { return must(strconv.Atoi(args[i])) }
	switch os.Args[1] {
	case "ping":
		ping(must(net.InterfaceByName(args[0])), must(net.ParseMAC(args[1])), netip.MustParseAddr(args[2]), number(3))
	case "lease":
		lease(args[0], number(1))
	case "browse":
		browse(netip.MustParseAddr(args[0]), number(1), args[2], args[3], number(4), number(5))
	default:
		log.Fatal("there is no command ", os.Args[1])
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// macOf ends in the visitor's number.
func macOf(visitor int) []byte { return []byte{2, 0xcc, 0, 0, byte(visitor >> 8), byte(visitor)} }

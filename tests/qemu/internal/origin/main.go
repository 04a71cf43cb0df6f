// Command origin is the web of an emulated venue.
package main

import (
	"log"
	"net"
	"net/http"

	"meshcache/tests/internal/rig"
	"meshcache/tests/internal/vm"
)

func main() {
	log.Fatal(http.ListenAndServe(net.JoinHostPort(vm.OriginAddr, "80"), new(rig.Origin)))
}

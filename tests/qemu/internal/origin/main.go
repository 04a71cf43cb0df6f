// Command origin is the web of an emulated venue.
//
// Under /halting it has any content too, but sends each third of it only after a
// request for /proceed.
package main

import (
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"strconv"

	"meshcache/tests/internal/rig"
	"meshcache/tests/internal/vm"
)

func main() {
	proceed := make(chan struct{}, 3)
	http.Handle("/", new(rig.Origin))
	http.HandleFunc("POST /proceed", func(http.ResponseWriter, *http.Request) { proceed <- struct{}{} })
	http.HandleFunc("/halting/{size}/{name}", func(w http.ResponseWriter, r *http.Request) {
		size, _ := strconv.ParseInt(r.PathValue("size"), 10, 64)
		w.Header().Set("Content-Length", fmt.Sprint(size))
		w.Header().Set("Cache-Control", "max-age=3600")
		for third := range int64(3) {
			<-proceed
			from, to := third*size/3, (third+1)*size/3
			_, _ = io.Copy(w, io.NewSectionReader(rig.Content{Name: r.PathValue("name"), Size: size}, from, to-from))
			_ = http.NewResponseController(w).Flush()
		}
	})
	log.Fatal(http.ListenAndServe(net.JoinHostPort(vm.OriginAddr, "80"), nil))
}

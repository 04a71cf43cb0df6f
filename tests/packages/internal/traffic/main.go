// Command traffic is an origin and its visitors, for use inside a test machine.
//
//	traffic serve
//	traffic fetch ORIGIN NAME SIZE COUNT
package main

import (
	"fmt"
	"log"
	"net/http"
	"os"
	"strconv"
	"sync"

	"meshcache/tests/internal/rig"
)

func main() {
	if len(os.Args) != 6 {
		log.Fatal(http.ListenAndServe(":80", new(rig.Origin)))
	}
	origin, name := os.Args[2], os.Args[3]
	size, _ := strconv.ParseInt(os.Args[4], 10, 64)
	count, _ := strconv.Atoi(os.Args[5])

	// No body is read until every download is under way.
	var begun, done sync.WaitGroup
	begun.Add(count)
	for i := range count {
		done.Go(func() {
			content := rig.Content{Name: fmt.Sprint(name, i), Size: size}
			response, err := http.Get(origin + content.Path())
			if err != nil {
				log.Fatal(err)
			}
			defer response.Body.Close()
			begun.Done()
			begun.Wait()
			if n, err := content.Check(response.Body, 0); err != nil || n != size {
				log.Fatalf("%s: %s, %d bytes, %v", content.Name, response.Status, n, err)
			}
			fmt.Println(response.Header.Get("Cache-Status"))
		})
	}
	done.Wait()
}

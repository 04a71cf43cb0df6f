// Command traffic is an origin and its visitors, for use inside a test machine.
//
//	traffic serve
//	traffic fetch ORIGIN NAME SIZE COUNT
package main

import (
	"bytes"
	"fmt"
	"io"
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
			if response.StatusCode != http.StatusOK {
				text, _ := io.ReadAll(response.Body)
				log.Fatalf("%s: %s: %s", content.Name, response.Status, text)
			}
			begun.Done()
			begun.Wait()
			// A crowd shares the machine's RAM, so its buffers are small.
			if err := check(content, response.Body, max(128<<10/count, 4<<10)); err != nil {
				log.Fatalf("%s: %v", content.Name, err)
			}
			fmt.Println(response.Header.Get("Cache-Status"))
		})
	}
	done.Wait()
}

func check(content rig.Content, body io.Reader, bufferSize int) error {
	got, want := make([]byte, bufferSize), make([]byte, bufferSize)
	for at := int64(0); at < content.Size; at += int64(bufferSize) {
		n, _ := content.ReadAt(want, at)
		if _, err := io.ReadFull(body, got[:n]); err != nil {
			return err
		}
		if !bytes.Equal(got[:n], want[:n]) {
			return &rig.WrongByte{Content: content, After: at}
		}
	}
	return nil
}

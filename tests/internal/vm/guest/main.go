// Command guest is a test machine's init. It runs scripts and opens
// connections for the host.
package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"log"
	"net"
	"os"
	"os/exec"
	"runtime"

	"golang.org/x/sys/unix"

	"meshcache/tests/internal/vm/control"
)

// The main thread cannot end, so it must never be the one to enter a namespace.
func init() { runtime.LockOSThread() }

func main() {
	if os.Getpid() != 1 {
		log.Fatal("guest runs commands for whoever asks, so it runs only as a test machine's init")
	}
	listener, err := net.Listen("tcp", fmt.Sprintf(":%d", control.Port))
	if err != nil {
		log.Fatal(err)
	}
	log.Print("guest is ready")
	for {
		conn, err := listener.Accept()
		if err != nil {
			log.Fatal(err)
		}
		go func() {
			defer conn.Close()
			if err := serve(conn); err != nil {
				log.Print(err)
			}
		}()
	}
}

func serve(conn net.Conn) error {
	in := bufio.NewReader(conn)
	line, err := in.ReadBytes('\n')
	if err != nil {
		return err
	}
	var request control.Request
	if err := json.Unmarshal(line, &request); err != nil {
		return err
	}
	if err := enter(request.Namespace); err != nil {
		return json.NewEncoder(conn).Encode(control.Result{Error: err.Error()})
	}
	if request.Dial != "" {
		target, err := net.Dial("tcp", request.Dial)
		if err == nil {
			control.Splice(conn, in, target)
		}
		return err
	}
	output, err := exec.Command("/bin/sh", "-ec", prelude+request.Script).CombinedOutput()
	result := control.Result{Output: string(output)}
	if err != nil {
		result.Error = err.Error()
	}
	return json.NewEncoder(conn).Encode(result)
}

// prelude prefers Debian's ip to the one built into busybox's shell.
const prelude = `ip() { /sbin/ip "$@"; }` + "\n"

// enter moves this goroutine's thread, which ends with it, to a network namespace.
func enter(namespace string) error {
	if namespace == "" {
		return nil
	}
	file, err := os.Open("/var/run/netns/" + namespace)
	if err != nil {
		return err
	}
	defer file.Close()
	runtime.LockOSThread()
	return unix.Setns(int(file.Fd()), unix.CLONE_NEWNET)
}

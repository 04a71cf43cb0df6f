//go:build system

package transparent

import (
	"encoding/base64"
	"io"
	"strings"
	"time"
)

// conversations are the rows in which order or timing matters.
var conversations = []row{
	{name: "half-close", serve: slowly(describe), raw: halfClosing(get)},
	{name: "half-close-before-a-file", serve: slowly(serveFile), raw: halfClosing(get)},
	{name: "half-close-after-upload", serve: slowly(describe), raw: halfClosing(sized(posting, large))},
	{name: "request-in-pieces", raw: func(w *wire) {
		for _, piece := range []string{"G", "ET {path} HT", "TP/1.1\r", "\n" + host + "\r"} {
			w.send(piece)
			time.Sleep(50 * time.Millisecond)
		}
		w.ask("\n")
	}},
	{name: "pipelining", raw: func(w *wire) {
		w.send(get + sized(posting, hello) + "GET /raw/ordinary HTTP/1.1\r\n" + host + "\r\n" + get)
		for range 4 {
			w.receive("GET")
		}
	}},
	{name: "odd-request-second", raw: asking(get, "GET {path}/a b HTTP/1.1\r\n"+host+"no colon\r\n\r\n", get)},
	{name: "odd-request-pipelined", raw: func(w *wire) {
		w.ask(get + "GET {path}/a b HTTP/1.1\r\n\r\n" + get)
		w.receive("GET")
		w.receive("GET")
	}},
	{name: "odd-response-second", raw: func(w *wire) {
		w.ask(get)
		w.send("GET /raw/line-with-no-colon HTTP/1.1\r\n" + host + "\r\n")
		w.await(hello)
	}},
	{name: "http-1-0-client-and-chunks", serve: chunksIfAllowed, raw: line("GET {path} HTTP/1.0"), curl: []string{"--http1.0"}},

	{name: "expect-and-wait", curl: []string{"-H", "Expect: 100-continue", "-d", hello}, raw: func(w *wire) {
		w.send(posting + "Expect: 100-continue\r\n" + helloLength + "\r\n")
		w.await(" 100 Continue\r\n")
		w.await("\r\n")
		w.ask(hello)
	}},
	{name: "expect-refused", serve: saysAndCloses(tooLarge), raw: asking(posting + "Expect: 100-continue\r\nContent-Length: 9999999\r\n\r\n")},
	{name: "answer-before-upload-ends", serve: refuseAndLinger, raw: asking(posting + "Content-Length: 9999999\r\n\r\n" + hello)},
	{name: "upload-until-half-close", serve: readUntilEnd, raw: halfClosing("POST {path} HTTP/1.0\r\n" + host + "\r\n" + large)},
	{name: "icecast-put", serve: acceptStream, raw: streaming("PUT {path} HTTP/1.1\r\n" + host + "Content-Type: audio/mpeg\r\n\r\n")},
	{name: "icecast-source", serve: acceptStream, raw: streaming("SOURCE {path} HTTP/1.0\r\nContent-Type: audio/mpeg\r\n\r\n")},

	// These origins have more to say, some day.
	{name: "endless-icy", serve: says("ICY 200 OK\r\nicy-br: 128\r\n\r\n" + hello), raw: listening},
	{name: "endless-body", serve: says("HTTP/1.0 200 OK\r\nContent-Type: multipart/x-mixed-replace; boundary=a\r\n\r\n--a\r\n\r\n" + hello), raw: listening},
	{name: "endless-chunks-with-a-lifetime", serve: says(ok + chunked + "\r\nc\r\n" + hello + "\r\n"), raw: listening},
	{name: "event-stream", serve: says(unstored + "Content-Type: text/event-stream\r\n" + chunked + "\r\n14\r\ndata: " + hello + "\n\n\r\n"), raw: listening},

	{name: "websocket", serve: switchAndEcho, raw: upgrading("Connection: keep-alive, Upgrade\r\nUpgrade: WebSocket\r\n")},
	{name: "upgrade-to-anything", serve: switchAndEcho, raw: upgrading("Connection: upgrade\r\nUpgrade: tcp\r\n")},
	{name: "upgrade-with-no-connection-line", serve: switchAndEcho, raw: upgrading("Upgrade: websocket\r\n")},
	{name: "upgrade-declined", serve: serveFile, curl: []string{"--http2"}},
	{name: "http-0-9-request", raw: speaking("GET {path}\r\n")},
	{name: "ssh-on-port-80", raw: speaking("SSH-2.0-OpenSSH_9.2\r\n")},

	// The last request has no credentials. Nor has the first of the next visit, which must be refused.
	{name: "ntlm", serve: logInConnection("NTLM"), raw: loggingIn("NTLM"), curl: []string{"--ntlm", "-u", "ada:badge", "{url}", "{url}/more"}},
	{name: "negotiate", serve: logInConnection("Negotiate"), raw: loggingIn("Negotiate")},
}

const tooLarge = "HTTP/1.1 413 Too Large\r\nConnection: close\r\n" + helloLength + "\r\n" + hello

func slowly(serve server) server {
	return func(r *request) {
		time.Sleep(600 * time.Millisecond)
		serve(r)
	}
}

func halfClosing(request string) func(*wire) {
	return func(w *wire) {
		w.send(request)
		w.halfClose()
		w.receive("GET")
	}
}

func chunksIfAllowed(r *request) {
	if r.version == "HTTP/1.0" {
		saysAndCloses(ok + "\r\n" + hello)(r)
	} else {
		r.write(ok + chunked + "\r\n" + helloChunks)
	}
}

func refuseAndLinger(r *request) {
	r.write(tooLarge)
	_, _ = io.Copy(io.Discard, r.in)
}

func readUntilEnd(r *request) { r.write(sized(unstored, digest(r.in))) }

// acceptStream is a radio server, which says yes and then takes sound for as long as it comes.
func acceptStream(r *request) {
	r.write("HTTP/1.0 200 OK\r\n\r\n")
	r.write(digest(r.in))
}

func streaming(head string) func(*wire) {
	return func(w *wire) {
		w.send(head)
		w.await(" 200 OK")
		w.await("\r\n\r\n")
		w.send(large)
		w.halfClose()
		w.await(digest(strings.NewReader(large)))
	}
}

func listening(w *wire) {
	w.send(get)
	w.await(hello)
}

func speaking(text string) func(*wire) {
	return func(w *wire) {
		w.send(text)
		w.drain()
	}
}

// switchAndEcho speaks the new protocol in the very packet that has its head.
func switchAndEcho(r *request) {
	if r.get("Upgrade") == "" {
		describe(r)
		return
	}
	r.write("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: " + r.get("Upgrade") + "\r\n\r\nwelcome")
	_, _ = io.Copy(r, r.in)
	r.write("goodbye")
}

func upgrading(lines string) func(*wire) {
	return func(w *wire) {
		w.ask(getting + lines + "\r\n")
		w.await("welcome")
		w.send("\x00\xff" + hello)
		w.halfClose()
		w.drain()
	}
}

// ntlm is the least that curl takes for a message of NTLM's handshake, which has three.
func ntlm(step byte) string {
	return base64.StdEncoding.EncodeToString([]byte("NTLMSSP\x00" + string(step) + strings.Repeat("\x00", 11) + "\x02\x02\x00\x00a nonce!"))
}

// logInConnection is a server for which a login holds for one connection, and for all of it.
func logInConnection(scheme string) server {
	return func(r *request) {
		message, _ := base64.StdEncoding.DecodeString(strings.TrimPrefix(r.get("Authorization"), scheme+" "))
		challenge := scheme
		switch step := strings.TrimPrefix(string(message), "NTLMSSP\x00"); {
		case strings.HasPrefix(step, "\x01"):
			r.challenged, r.loggedIn, challenge = true, false, scheme+" "+ntlm(2)
		case strings.HasPrefix(step, "\x03"):
			r.loggedIn = r.challenged
		}
		if r.loggedIn {
			r.write(sized("HTTP/1.1 200 OK\r\nCache-Control: private\r\n", "Ada's page"))
		} else {
			r.write(sized("HTTP/1.1 401 Unauthorized\r\nWWW-Authenticate: "+challenge+"\r\n", "who?"))
		}
	}
}

func loggingIn(scheme string) func(*wire) {
	step := func(n byte) string { return getting + "Authorization: " + scheme + " " + ntlm(n) + "\r\n\r\n" }
	return asking(get, step(1), step(3), get)
}

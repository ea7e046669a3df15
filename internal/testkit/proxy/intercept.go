package proxy

import (
	"bufio"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
)

// A Fate is what becomes of a message that a client publishes.
type Fate int

// The fates. The client cannot tell the last two apart.
const (
	Delivered Fate = iota
	// Repeated is delivered twice.
	Repeated
	// Dropped vanishes, and the connection goes on.
	Dropped
	// Lost ends the connection just before the message.
	Lost
	// Unanswered ends the connection just after it, so that no answer gets back.
	Unanswered
)

// Intercept is Start for NATS clients without TLS. It calls a function to decide the fate
// of each published message. That client's later messages wait until the call returns.
func Intercept(t testing.TB, serverURL string, fateOf func(subject string) Fate) *Proxy {
	t.Helper()
	return start(t, serverURL, func(l *link) {
		for from := bufio.NewReader(l.client); ; {
			frame, subject, err := readFrame(from)
			if err != nil {
				return
			}
			fate := Delivered
			if subject != "" {
				fate = fateOf(subject)
			}
			if !l.send(frame, fate) {
				return
			}
		}
	})
}

// send reports whether the connection goes on.
func (l *link) send(frame []byte, fate Fate) bool {
	switch fate {
	case Dropped:
		return true
	case Repeated:
		frame = append(frame, frame...)
	case Lost, Unanswered:
		_ = l.client.Close()
		if fate == Unanswered {
			_, _ = l.server.Write(frame)
		}
		// A full close could reset the connection before the server has read it all.
		_ = l.server.(*net.TCPConn).CloseWrite()
		<-l.answersEnded
		return false
	}
	_, err := l.server.Write(frame)
	return err == nil
}

// readFrame returns one operation of the NATS protocol, with its subject if it publishes.
func readFrame(from *bufio.Reader) (frame []byte, subject string, err error) {
	line, err := from.ReadString('\n')
	words := strings.Fields(line)
	if err != nil || len(words) < 3 || words[0] != "PUB" && words[0] != "HPUB" {
		return []byte(line), "", err
	}
	size, err := strconv.Atoi(words[len(words)-1])
	if err != nil {
		return nil, "", err
	}
	payload := make([]byte, size+len("\r\n"))
	_, err = io.ReadFull(from, payload)
	return append([]byte(line), payload...), words[1], err
}

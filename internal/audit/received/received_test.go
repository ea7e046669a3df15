package received

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
)

func TestFramingIsWhatAServerSends(t *testing.T) {
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(natstest.Start(t).URL(), "nats://"))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	server := bufio.NewReader(conn)
	_, _ = server.ReadString('\n') // its greeting
	_, _ = io.WriteString(conn, "CONNECT {\"verbose\":false}\r\nSUB keygrove.live.rekey.ops 1\r\n")
	for _, size := range []int{9, 10, 999, 1000} {
		fmt.Fprintf(conn, "PUB keygrove.live.rekey.ops %d\r\n%s\r\n", size, strings.Repeat("x", size))
		start := "PING\r\n"
		for start == "PING\r\n" {
			start, _ = server.ReadString('\n')
		}
		payload, err := server.ReadString('\n')
		if got := len(start + payload); err != nil || int64(got) != Rekey("ops", size) {
			t.Errorf("%d bytes came as %d, not %d: %v", size, got, Rekey("ops", size), err)
		}
	}
}

func TestMeanIsOverMembersAndDays(t *testing.T) {
	var m Mean
	m.Add("a", 3, 1, 1000)
	m.Add("b", 1, 1, 5000)
	start := time.Unix(1e9, 0)
	got := m.Over(Span{start, start.Add(2 * day)}.Days())
	if heads := got.Sealer - got.Reader; got.Reader != 1000 || heads != 17280*146 || HeadInterval != coordinator.DefaultHeadInterval {
		t.Errorf("got %+v, with %d bytes a head", got, heads/17280)
	}
	if (Span{start, start.Add(time.Second)}).Days() != 1 || m.Over(Span{}.Days()) != (Daily{}) {
		t.Error("a burst is one day's traffic, and traffic without times has no days")
	}
}

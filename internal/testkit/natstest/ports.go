package natstest

import (
	"math/rand/v2"
	"net"
	"sync"
	"testing"
)

// The ports lie below those that systems give to outgoing connections.
const (
	firstPort  = 15000
	portBlocks = 300
	blockPorts = 50
)

// A test process claims a block of ports by listening on the first of them until it exits.
var claimed struct {
	sync.Mutex
	listeners []net.Listener
	next, end int
}

// FreePorts returns loopback ports that are free now. No other test gets them, in this
// process or another, so they stay free while a server is down.
func FreePorts(t testing.TB, n int) (ports []int) {
	t.Helper()
	claimed.Lock()
	defer claimed.Unlock()
	for tries := 0; len(ports) < n; tries++ {
		port, needBlock := claimed.next, claimed.next == claimed.end
		if needBlock {
			port = firstPort + blockPorts*rand.IntN(portBlocks)
		} else {
			claimed.next++
		}
		switch listener, err := net.Listen("tcp", loopback(port)); {
		case err != nil && tries > 100*n:
			t.Fatalf("find a free port: %v", err)
		case err != nil:
		case needBlock:
			claimed.listeners, claimed.next, claimed.end = append(claimed.listeners, listener), port+1, port+blockPorts
		default:
			check(t, listener.Close())
			ports = append(ports, port)
		}
	}
	return ports
}

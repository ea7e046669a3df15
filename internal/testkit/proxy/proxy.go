// Package proxy is a TCP link on loopback that a test can break.
package proxy

import (
	"bytes"
	"io"
	"net"
	"net/url"
	"sync"
	"testing"
	"time"
)

// A Proxy passes connections on to one server. It ends with the test.
type Proxy struct {
	target   url.URL
	listener net.Listener
	upstream func(*link)
	pumps    sync.WaitGroup
	stalled  sync.RWMutex

	mu    sync.Mutex
	cut   bool
	links map[*link]struct{}

	bytesPerSecond int
	rewrites       [][2][]byte
}

// A link is one client's connection, and the one made for it to the server.
type link struct {
	client, server net.Conn
	answersEnded   chan struct{}
}

func (l *link) close() {
	_ = l.client.Close()
	_ = l.server.Close()
}

// Start returns a Proxy to the server at a URL, which need not be running.
func Start(t testing.TB, serverURL string) *Proxy {
	t.Helper()
	return start(t, serverURL, func(l *link) { _, _ = io.Copy(l.server, l.client) })
}

func start(t testing.TB, serverURL string, upstream func(*link)) *Proxy {
	t.Helper()
	target, err := url.Parse(serverURL)
	if err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	p := &Proxy{target: *target, listener: listener, upstream: upstream, links: map[*link]struct{}{}}
	p.pumps.Go(p.accept)
	t.Cleanup(func() {
		_ = listener.Close()
		p.Cut()
		p.pumps.Wait()
	})
	return p
}

// URL returns what to dial in place of the server's URL.
func (p *Proxy) URL() string { return p.target.Scheme + "://" + p.listener.Addr().String() }

// Cut closes every connection, and each new one until Mend.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cut = true
	for l := range p.links {
		l.close()
	}
}

// Mend lets connections through again.
func (p *Proxy) Mend() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cut = false
}

// Throttle limits how fast each connection brings data from the server. Zero lifts the limit.
func (p *Proxy) Throttle(bytesPerSecond int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.bytesPerSecond = bytesPerSecond
}

// Stall holds back what the server sends, until the result is called. The server still hears its clients.
func (p *Proxy) Stall() (resume func()) {
	p.stalled.Lock()
	return p.stalled.Unlock
}

// Rewrite replaces text that the server sends in one piece by text of the same length.
func (p *Proxy) Rewrite(old, replacement string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rewrites = append(p.rewrites, [2][]byte{[]byte(old), []byte(replacement)})
}

type downstream struct {
	client io.Writer
	proxy  *Proxy
}

func (d downstream) Write(data []byte) (int, error) {
	d.proxy.stalled.RLock()
	d.proxy.mu.Lock()
	rate, rewrites := d.proxy.bytesPerSecond, d.proxy.rewrites
	d.proxy.mu.Unlock()
	d.proxy.stalled.RUnlock()
	if rate > 0 {
		time.Sleep(time.Duration(len(data)) * time.Second / time.Duration(rate))
	}
	for _, r := range rewrites {
		data = bytes.ReplaceAll(data, r[0], r[1])
	}
	return d.client.Write(data)
}

func (p *Proxy) accept() {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		p.mu.Lock()
		if p.cut {
			_ = client.Close() // the server hears nothing of it
		} else {
			p.pumps.Go(func() { p.carry(client) })
		}
		p.mu.Unlock()
	}
}

func (p *Proxy) carry(client net.Conn) {
	server, err := net.Dial("tcp", p.target.Host)
	if err != nil {
		_ = client.Close()
		return
	}
	l := &link{client, server, make(chan struct{})}
	defer l.close()
	if !p.add(l) {
		return
	}
	defer p.remove(l)
	p.pumps.Go(func() {
		defer close(l.answersEnded)
		_, _ = io.Copy(downstream{client, p}, server)
		_ = client.Close()
		_, _ = io.Copy(io.Discard, server)
	})
	p.upstream(l)
}

func (p *Proxy) add(l *link) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.cut {
		p.links[l] = struct{}{}
	}
	return !p.cut
}

func (p *Proxy) remove(l *link) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.links, l)
}

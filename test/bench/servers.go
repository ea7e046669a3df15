package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/internal/base/retry"
)

// servers are what a site runs on. An [*embedded.Server] is one kind.
type servers interface {
	URL() string
	Connect(...nats.Option) (*nats.Conn, error)
	Close()
}

// A network is servers in this process that reach each other by TCP. Clients use the first.
type network struct {
	all    []*server.Server
	leaves []string // URLs
}

func (n *network) URL() string { return n.all[0].ClientURL() }

func (n *network) Connect(options ...nats.Option) (*nats.Conn, error) {
	return nats.Connect(n.URL(), options...)
}

func (n *network) Close() {
	for _, s := range slices.Backward(n.all) {
		s.Shutdown()
		s.WaitForShutdown()
	}
}

// jetStream is the JetStream block of deploy/cluster/nats.conf.
const jetStream = "jetstream { store_dir: %q, sync_interval: always, limits { batch { max_msgs: 32768 } } }\n"

func (n *network) add(config string) error {
	options := &server.Options{NoSigs: true, NoLog: true}
	if err := options.ProcessConfigString(fmt.Sprintf("server_name: s%d, listen: \"127.0.0.1:-1\"\n", len(n.all)) + config); err != nil {
		return err
	}
	s, err := server.NewServer(options)
	if err != nil {
		return err
	}
	n.all = append(n.all, s)
	if s.Start(); !s.ReadyForConnections(patience) {
		return errors.New("a server did not start")
	}
	return nil
}

// startCluster starts three servers, which share this machine's cores and disk.
func startCluster(dir string) (*network, error) {
	addresses, err := freeAddresses(3)
	n := new(network)
	for i := 0; i < len(addresses) && err == nil; i++ {
		err = n.add(fmt.Sprintf(jetStream+`cluster { name: bench, listen: %q, routes: ["nats://%s", "nats://%s", "nats://%s"] }`,
			filepath.Join(dir, fmt.Sprint("node-", i)), addresses[i], addresses[0], addresses[1], addresses[2]))
	}
	return n, err
}

// startHub starts a server and its leaf nodes.
func startHub(ctx context.Context, dir string, leaves int) (*network, error) {
	n := new(network)
	addresses, err := freeAddresses(1)
	if err == nil {
		err = n.add(fmt.Sprintf(jetStream+"leafnodes { listen: %q }", filepath.Join(dir, "hub"), addresses[0]))
	}
	for len(n.leaves) < leaves && err == nil {
		if err = n.add(fmt.Sprintf(`leafnodes { remotes: [{url: "nats://%s"}] }`, addresses[0])); err == nil {
			n.leaves = append(n.leaves, n.all[len(n.all)-1].ClientURL())
		}
	}
	for err == nil && n.all[0].NumLeafNodes() < leaves {
		err = retry.Pause(ctx, 10*time.Millisecond)
	}
	return n, err
}

func freeAddresses(count int) (addresses []string, err error) {
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer func() { _ = listener.Close() }()
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses, nil
}

// measureCluster is the rows backlog and latency with three replicas.
func measureCluster(ctx context.Context, b *bench) (figures []figure, err error) {
	for _, r := range []row{{"backlog", measureBacklog}, {"latency", measureLatency}} {
		clustered := *b
		clustered.replicas, r.name = 3, b.row+"-"+r.name
		more, err := clustered.measure(ctx, r)
		if err != nil {
			return nil, err
		}
		for _, f := range more {
			if f.target = (target{}); f.baseline != 0 {
				figures = append(figures, f)
			}
		}
	}
	return figures, nil
}

// measureLeaf is the row members with every member behind a leaf node.
func measureLeaf(ctx context.Context, b *bench) ([]figure, error) {
	b.leaves = 4
	return measureMembers(ctx, b)
}

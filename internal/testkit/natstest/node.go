package natstest

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/ops/connect"
)

// A Node is one server of a [Cluster].
type Node struct {
	t        testing.TB
	dir      string
	port     int
	leafPort int
	program  string // empty for a server in this process

	inProcess *server.Server
	process   *exec.Cmd
}

// URL returns the node's address, which a restart keeps.
func (n *Node) URL() string { return "tls://" + loopback(n.port) }

// LeafURL returns where leaf nodes connect, with a client's credentials.
func (n *Node) LeafURL() string { return "tls://" + loopback(n.leafPort) }

// StoreDir returns the directory of the node's streams.
func (n *Node) StoreDir() string { return filepath.Join(n.dir, server.JetStreamStoreDir) }

// Running reports whether the node has been started and not killed since.
func (n *Node) Running() bool { return n.inProcess != nil || n.process != nil }

// Start starts the node on its port and store, unless it is running. A process
// may take a moment more to listen: see [Cluster.AwaitReady].
func (n *Node) Start() {
	n.t.Helper()
	if n.Running() {
		return
	}
	config := filepath.Join(n.dir, "nats.conf")
	if n.program == "" {
		options, err := server.ProcessConfigFile(config)
		check(n.t, err)
		options.NoSigs, options.NoLog = true, true
		n.inProcess = run(n.t, options)
		return
	}
	log, err := os.OpenFile(n.LogFile(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	check(n.t, err)
	defer func() { _ = log.Close() }()
	cmd := exec.Command(n.program, config)
	cmd.Stdout, cmd.Stderr = log, log
	_, err = cmd.StdinPipe() // open until Wait
	check(n.t, err)
	check(n.t, cmd.Start())
	n.process = cmd
}

// LogFile returns the path of a process's log.
func (n *Node) LogFile() string { return filepath.Join(n.dir, "nats.log") }

// Kill ends a process as kill -9 does. A server in this process is shut down.
func (n *Node) Kill() {
	if n.inProcess != nil {
		shutDown(n.inProcess)
	}
	if n.process != nil {
		// Neither error matters: it has died already, or it dies by a signal.
		_ = n.process.Process.Kill()
		_ = n.process.Wait()
	}
	n.inProcess, n.process = nil, nil
}

// Stop has a running process shut down in good order.
func (n *Node) Stop() {
	n.t.Helper()
	n.Signal(os.Interrupt)
	check(n.t, n.process.Wait())
	n.process = nil
}

// Signal signals a running process, for instance to pause and resume it.
func (n *Node) Signal(signal os.Signal) {
	n.t.Helper()
	if n.process == nil {
		n.t.Fatal("only a running node of StartProcesses takes signals")
	}
	check(n.t, n.process.Process.Signal(signal))
}

// dial waits until the running node lets a user in.
func (n *Node) dial(o connect.Options) (nc *nats.Conn) {
	n.t.Helper()
	o.Server = n.URL()
	Eventually(n.t, o.Server+" to accept "+o.NKey, func() bool {
		var err error
		nc, err = connect.Dial(o)
		return err == nil
	})
	return nc
}

// reload does what SIGHUP does, but returns only once it is done.
func (n *Node) reload(system connect.Options) {
	n.t.Helper()
	nc := n.dial(system)
	defer nc.Close()
	// The first reload adds an account, and only the second connects its imports.
	for range 2 {
		m, err := nc.Request("$SYS.REQ.SERVER."+nc.ConnectedServerId()+".RELOAD", nil, waitTimeout)
		check(n.t, err)
		var answer server.ServerAPIResponse
		check(n.t, json.Unmarshal(m.Data, &answer))
		if answer.Error != nil {
			n.t.Fatalf("reload %s: %v", n.URL(), answer.Error)
		}
	}
}

func (n *Node) write(name string, content []byte) {
	n.t.Helper()
	check(n.t, os.WriteFile(filepath.Join(n.dir, name), content, 0o600))
}

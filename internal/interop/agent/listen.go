package agent

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// ErrNeedsTLS refuses an address that other machines can reach.
var ErrNeedsTLS = errors.New("an address that is not loopback needs TLS")

// Listen opens HOST:PORT, or unix:PATH. Without TLS the host must be loopback.
func Listen(address string, secure *tls.Config) (listener net.Listener, err error) {
	if path, ok := strings.CutPrefix(address, "unix:"); ok {
		listener, err = listenUnix(strings.TrimPrefix(path, "//"))
	} else {
		listener, err = listenTCP(address, secure != nil)
	}
	if err != nil || secure == nil {
		return listener, err
	}
	return tls.NewListener(listener, secure), nil
}

func listenTCP(address string, secure bool) (net.Listener, error) {
	resolved, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; give HOST:PORT or unix:PATH", err)
	}
	if !secure && !resolved.IP.IsLoopback() {
		return nil, fmt.Errorf("%s: %w", address, ErrNeedsTLS)
	}
	return net.Listen("tcp", resolved.String())
}

// listenUnix makes a socket for its owner and group. It replaces one that a killed agent
// left behind, and never any other file.
func listenUnix(path string) (net.Listener, error) {
	if path == "" {
		return nil, errors.New("unix: needs the socket's path")
	}
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == fs.ModeSocket {
		if conn, err := net.Dial("unix", path); err == nil {
			_ = conn.Close()
		} else if errors.Is(err, syscall.ECONNREFUSED) {
			_ = os.Remove(path) // Listen reports a socket that stays
		}
	}
	listener, err := net.Listen("unix", path)
	if err != nil || strings.HasPrefix(path, "@") { // an abstract socket has no file
		return listener, err
	}
	if err := os.Chmod(path, 0o660); err != nil { //nolint:gosec // the service may run as another user of the group
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// ServerTLS reads the certificate again for each connection, so that a renewed one takes
// effect. While the files do not load, as in the middle of a renewal, the last one stays.
func ServerTLS(certFile, keyFile string, logger *slog.Logger) (*tls.Config, error) {
	var current atomic.Pointer[tls.Certificate]
	load := func() error {
		certificate, err := secretfile.ReadCertificate(certFile, keyFile)
		if err == nil {
			current.Store(&certificate)
		}
		return err
	}
	if err := load(); err != nil {
		return nil, err
	}
	var failing atomic.Bool
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		if err := load(); !failing.Swap(err != nil) && err != nil {
			logger.Warn("keeping the last TLS certificate", "error", err)
		}
		return current.Load(), nil
	}}, nil
}

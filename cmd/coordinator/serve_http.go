package main

import (
	"fmt"
	"net"
	"net/http"
	"time"

	"go.uber.org/zap"
)

const defaultHTTP = "127.0.0.1:9422"

// serveHTTP returns the address that it listens on, which is empty for none. If the
// address is optional, it is no error that it is in use, as by a second coordinator.
func serveHTTP(address string, optional bool, handler http.Handler, logger *zap.Logger) (string, func(), error) {
	if address == "off" || address == "" {
		return "", func() {}, nil
	}
	listener, err := net.Listen("tcp", address)
	if err != nil && optional {
		logger.Warn("no health checks or metrics; choose another address with --http", zap.Error(err))
		return "", func() {}, nil
	} else if err != nil {
		return "", nil, fmt.Errorf("--http: %w", err)
	}
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 5 * time.Second, IdleTimeout: 2 * time.Minute, ErrorLog: zap.NewStdLog(logger)}
	go func() { _ = server.Serve(listener) }() // ends when it is closed
	return listener.Addr().String(), func() { _ = server.Close() }, nil
}

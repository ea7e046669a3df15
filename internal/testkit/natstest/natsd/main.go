// Natsd is nats-server for tests that must kill a real process. It takes the
// path of a configuration file, reloads on SIGHUP, and exits when its standard input closes.
package main

import (
	"io"
	"log"
	"os"

	"github.com/nats-io/nats-server/v2/server"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: natsd CONFIG")
	}
	options, err := server.ProcessConfigFile(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	s, err := server.NewServer(options)
	if err != nil {
		log.Fatal(err)
	}
	s.ConfigureLogger()
	s.Start()
	// The test holds the other end of the pipe, so the server exits even if the test crashes.
	_, _ = io.Copy(io.Discard, os.Stdin)
}

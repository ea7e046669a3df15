// Package jsapi reaches the parts of the JetStream API that the client library leaves out.
package jsapi

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

// Subject returns where to send a request about a stream, such as "STREAM.MSG.GET".
func Subject(js jetstream.JetStream, verb, stream string) string {
	prefix := cmp.Or(js.Options().APIPrefix, jetstream.DefaultAPIPrefix)
	if domain := js.Options().Domain; domain != "" {
		prefix = "$JS." + domain + ".API"
	}
	return strings.TrimSuffix(prefix, ".") + "." + verb + "." + stream
}

// Older reports whether a server's version is known to be before major.minor.
func Older(version string, major, minor int) bool {
	var itsMajor, itsMinor int
	_, err := fmt.Sscanf(version, "%d.%d", &itsMajor, &itsMinor)
	return err == nil && (itsMajor < major || itsMajor == major && itsMinor < minor)
}

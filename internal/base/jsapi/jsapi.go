// Package jsapi reaches the parts of the JetStream API that the client library leaves out.
package jsapi

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

// DefaultBatchLimit is the most messages in an atomic batch, unless the server is set to take more.
const DefaultBatchLimit = 1000

// Subject returns where to send a request about a stream, such as "STREAM.MSG.GET".
func Subject(js jetstream.JetStream, verb, stream string) string {
	prefix := cmp.Or(js.Options().APIPrefix, jetstream.DefaultAPIPrefix)
	if domain := js.Options().Domain; domain != "" {
		prefix = "$JS." + domain + ".API"
	}
	return strings.TrimSuffix(prefix, ".") + "." + verb + "." + stream
}

// Older reports whether a server's version is known to be before major.minor.patch.
func Older(version string, major, minor, patch int) bool {
	its := make([]int, 3)
	_, err := fmt.Sscanf(version, "%d.%d.%d", &its[0], &its[1], &its[2])
	return err == nil && slices.Compare(its, []int{major, minor, patch}) < 0
}

// VersionRisk says what is at risk on a server of this version, if anything is.
func VersionRisk(version string) string {
	if !Older(version, 2, 12, 8) {
		return ""
	}
	return "on nats-server " + version + ", atomic batches can deadlock the server or lose the stream; upgrade it to 2.12.8 or later"
}

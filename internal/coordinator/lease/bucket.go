package lease

import (
	"context"
	"errors"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/base/jsapi"
)

// bucketBytes is the bucket's limit in an account that requires one.
const bucketBytes = 64 << 10

// Maintain makes the bucket if it is missing, and gives it as many replicas as the rekey
// stream has. With fewer, one lost server could stop commits while the log is still available.
func (l *Lease) Maintain(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, l.js.Options().DefaultTimeout)
	defer cancel()
	ns := l.config.Namespace
	log, err := l.js.Stream(ctx, ns.RekeyStream())
	if err != nil {
		return l.failed(err)
	}
	want := log.CachedInfo().Config
	stream, err := l.js.Stream(ctx, "KV_"+ns.LeaseBucket())
	switch {
	case errors.Is(err, jetstream.ErrStreamNotFound):
		config := jetstream.KeyValueConfig{Bucket: ns.LeaseBucket(), Replicas: want.Replicas, Placement: want.Placement}
		if _, err = l.js.CreateKeyValue(ctx, config); jsapi.HasCode(err, jsapi.MaxBytesRequired) {
			config.MaxBytes = bucketBytes
			_, err = l.js.CreateKeyValue(ctx, config)
		}
	case err == nil && stream.CachedInfo().Config.Replicas != want.Replicas:
		config := stream.CachedInfo().Config
		config.Replicas = want.Replicas
		_, err = l.js.UpdateStream(ctx, config)
	}
	return l.failed(err)
}

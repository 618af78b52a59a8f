// Package otelseata reports global transactions, branches, lock waits and phase two
// as OpenTelemetry spans and metrics. It is a package of its own, so that programs
// without it do not link OpenTelemetry.
package otelseata

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/seatamysql/seatamysql/observe"
)

const scope = "github.com/seatamysql/seatamysql/otelseata"

// Option is a setting of New.
type Option struct{ apply func(*providers) }

type providers struct {
	tracers trace.TracerProvider
	meters  metric.MeterProvider
}

// WithTracerProvider sends spans to p instead of the global provider.
func WithTracerProvider(p trace.TracerProvider) Option {
	return Option{func(s *providers) { s.tracers = p }}
}

// WithMeterProvider sends metrics to p instead of the global provider.
func WithMeterProvider(p metric.MeterProvider) Option {
	return Option{func(s *providers) { s.meters = p }}
}

// New returns an observer for tcclient.WithObserver. Each operation becomes a span
// named "seata." and its observe.Op, and is measured by the instruments
// seata.operation.duration and seata.operation.active.
//
// An error is reported by its kind alone, because its text may quote a row's key.
func New(opts ...Option) (observe.Func, error) {
	p := providers{otel.GetTracerProvider(), otel.GetMeterProvider()}
	for _, opt := range opts {
		if opt.apply != nil {
			opt.apply(&p)
		}
	}
	if p.tracers == nil || p.meters == nil {
		return nil, errors.New("otelseata: a provider is nil")
	}
	meter := p.meters.Meter(scope)
	duration, durationErr := meter.Float64Histogram("seata.operation.duration",
		metric.WithUnit("s"), metric.WithDescription("How long finished operations took."),
		metric.WithExplicitBucketBoundaries(.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60))
	active, activeErr := meter.Int64UpDownCounter("seata.operation.active",
		metric.WithUnit("{operation}"), metric.WithDescription("Operations in progress."))
	if err := errors.Join(durationErr, activeErr); err != nil {
		return nil, fmt.Errorf("otelseata: %w", err)
	}
	return observer{p.tracers.Tracer(scope), duration, active}.start, nil
}

type observer struct {
	tracer   trace.Tracer
	duration metric.Float64Histogram
	active   metric.Int64UpDownCounter
}

func (o observer) start(ctx context.Context, e observe.Event) (context.Context, func(error)) {
	began := time.Now()
	// Xids are unbounded in number, and names may be, so only spans carry them.
	labels := appendText([]attribute.KeyValue{attribute.String("seata.operation", string(e.Op))}, "seata.resource", e.Resource)
	details := appendText(appendText(nil, "seata.xid", e.XID), "seata.name", e.Name)
	ctx, span := o.tracer.Start(ctx, "seata."+string(e.Op), trace.WithAttributes(labels...), trace.WithAttributes(details...))
	running := metric.WithAttributes(labels...)
	o.active.Add(ctx, 1, running)
	return ctx, func(err error) {
		o.active.Add(ctx, -1, running)
		if err != nil {
			kind := errorKind(err)
			labels = appendText(labels, "error.type", kind)
			span.SetAttributes(labels[len(labels)-1])
			span.SetStatus(codes.Error, kind)
		}
		o.duration.Record(ctx, time.Since(began).Seconds(), metric.WithAttributes(labels...))
		span.End()
	}
}

func appendText(list []attribute.KeyValue, key, value string) []attribute.KeyValue {
	if value == "" {
		return list
	}
	return append(list, attribute.String(key, value))
}

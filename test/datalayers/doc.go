// Package datalayers holds tests only. They run ORMs, query builders, otelsql and
// migration tools on the driver, in a module of their own so that it depends on none.
package datalayers

// Package suite tests the product against Apache Seata's server and Java client; run it with
// "make interop". It is a module of its own, so that users of the launchers need no etcd client.
package suite

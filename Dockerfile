# The coordinator, seata-tc. docs/deployment.md says how to run it.
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /out/seata-tc ./cmd/seata-tc && mkdir -p -m 700 /out/var/lib/seata-tc

FROM gcr.io/distroless/static-debian12:nonroot
COPY --from=build /out/seata-tc /usr/local/bin/seata-tc
COPY --from=build --chown=nonroot:nonroot /out/var/lib/seata-tc /var/lib/seata-tc

# Both addresses are beyond loopback, so it starts only with SEATA_TC_TOKEN set.
ENV SEATA_TC_DATA=/var/lib/seata-tc SEATA_TC_LISTEN=0.0.0.0:8091 SEATA_TC_ADMIN=0.0.0.0:7091
VOLUME /var/lib/seata-tc
EXPOSE 8091 7091
HEALTHCHECK --start-period=60s CMD ["seata-tc", "status"]
ENTRYPOINT ["seata-tc"]
CMD ["serve"]

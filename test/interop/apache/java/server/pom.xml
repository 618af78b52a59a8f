<?xml version="1.0" encoding="UTF-8"?>
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>seatamysql.interop</groupId>
    <artifactId>parent</artifactId>
    <version>0</version>
  </parent>
  <artifactId>server</artifactId>

  <dependencies>
    <dependency>
      <groupId>io.seata</groupId>
      <artifactId>seata-server</artifactId>
      <version>2.0.0</version>
      <!-- Registries, stores and tools that these runs do not use. -->
      <exclusions>
        <exclusion><groupId>io.seata</groupId><artifactId>seata-config-all</artifactId></exclusion>
        <exclusion><groupId>io.seata</groupId><artifactId>seata-discovery-all</artifactId></exclusion>
        <exclusion><groupId>com.github.danielwegener</groupId><artifactId>*</artifactId></exclusion>
        <exclusion><groupId>com.h2database</groupId><artifactId>*</artifactId></exclusion>
        <exclusion><groupId>org.postgresql</groupId><artifactId>*</artifactId></exclusion>
        <exclusion><groupId>com.dameng</groupId><artifactId>*</artifactId></exclusion>
        <exclusion><groupId>mysql</groupId><artifactId>*</artifactId></exclusion>
      </exclusions>
    </dependency>
    <dependency>
      <groupId>io.seata</groupId>
      <artifactId>seata-discovery-etcd3</artifactId>
      <version>2.0.0</version>
    </dependency>
    <!-- Maven would otherwise pick versions that the server's Spring Boot cannot use. -->
    <dependency>
      <groupId>org.slf4j</groupId>
      <artifactId>slf4j-api</artifactId>
      <version>1.7.36</version>
    </dependency>
    <dependency>
      <groupId>com.fasterxml.jackson.core</groupId>
      <artifactId>jackson-databind</artifactId>
      <version>2.13.5</version>
    </dependency>
  </dependencies>
</project>

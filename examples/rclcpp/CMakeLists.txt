# First: quad-sysid export model.json --format cpp --output quad_sysid_model.hpp
cmake_minimum_required(VERSION 3.16)
project(model_node CXX)
find_package(rclcpp REQUIRED)
add_executable(model_node model_node.cpp)
target_link_libraries(model_node rclcpp::rclcpp)

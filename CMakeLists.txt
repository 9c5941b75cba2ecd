cmake_minimum_required(VERSION 3.21)
project(massloc_ros)

option(BUNDLE_TF2_MSGS "Generate tf2_msgs/TFMessage even if a tf2_msgs is found" OFF)
option(EDITABLE "Run the checkout's Python in place of an installed copy" OFF)

include(cmake/ros_wheels.cmake)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces}
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

if(ROS_WHEELS_PREFIX)
  # These spend their time on headers, so one source each builds far sooner. The other generated
  # sources clash when joined, as these might with generators that pip has not pinned.
  foreach(kind c cpp fastrtps_c fastrtps_cpp introspection_c)
    set_target_properties(${PROJECT_NAME}__rosidl_typesupport_${kind}
      PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  endforeach()
endif()

# rosidl has already called ament_python_install_package(massloc_ros); a second call is an error.
# Its empty __init__.py is replaced by ours, so that both install rules carry the same file.
set(generated_init rosidl_generator_py/${PROJECT_NAME}/__init__.py)
if(EDITABLE)
  configure_file(cmake/editable_init.py.in ${generated_init} @ONLY)
else()
  configure_file(massloc_ros/__init__.py ${generated_init} COPYONLY)
  install(DIRECTORY massloc_ros/ DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}
    PATTERN "*.pyc" EXCLUDE PATTERN "__pycache__" EXCLUDE)
endif()
install(DIRECTORY launch config DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

foreach(node array_driver doa_estimator source_identifier triangulator tag_controller
    robot_locator beacon_locator visualizer calibrator tag_player wheel_simulator web_server
    status_printer)
  # A symlink install runs this very file, so it cannot wait for install() to be executable.
  configure_file(cmake/node.in nodes/${node} @ONLY FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/nodes/${node} DESTINATION lib/${PROJECT_NAME})
endforeach()
install(PROGRAMS cmake/massloc.in DESTINATION bin RENAME massloc)

if(NOT BUNDLE_TF2_MSGS)
  find_package(tf2_msgs QUIET)
endif()
if(NOT tf2_msgs_FOUND)
  message(STATUS "Generating tf2_msgs/msg/TFMessage")
  include(ExternalProject)
  ExternalProject_Add(tf2_msgs_fallback
    SOURCE_DIR ${CMAKE_CURRENT_SOURCE_DIR}/cmake/tf2_msgs
    BINARY_DIR ${CMAKE_CURRENT_BINARY_DIR}/tf2_msgs
    CMAKE_ARGS -DCMAKE_BUILD_TYPE=${CMAKE_BUILD_TYPE} -DBUILD_TESTING=OFF
      -DCMAKE_INSTALL_PREFIX=${CMAKE_INSTALL_PREFIX} -DPython3_EXECUTABLE=${Python3_EXECUTABLE}
      -DPYTHON_INSTALL_DIR=${PYTHON_INSTALL_DIR}
    INSTALL_COMMAND "")
  install(SCRIPT ${CMAKE_CURRENT_BINARY_DIR}/tf2_msgs/cmake_install.cmake)
endif()

if(BUILD_TESTING)
  # Not ament_add_pytest_test, which would be one more package to need.
  find_package(ament_cmake_test REQUIRED)
  set(results ${AMENT_TEST_RESULTS_DIR}/${PROJECT_NAME}/pytest.xunit.xml)
  ament_add_test(pytest
    COMMAND ${Python3_EXECUTABLE} -m pytest -rs -p no:cacheprovider --junit-xml=${results}
    RESULT_FILE ${results} WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR} TIMEOUT 3600)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
